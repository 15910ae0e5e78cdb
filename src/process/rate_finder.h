// The rows of a model's Network, for members that all stand at one time.
#pragma once

#include "model/evaluator.h"

namespace nestedsmoother {

// A rate may fall so far below zero by rounding.
constexpr double kRoundingOfRate = 1e-9;
// A member with a larger state is on its way to overflow, which may spoil any rate.
constexpr double kLargestTameState = 1e15;

class RateFinder {
 public:
  explicit RateFinder(Evaluator& evaluator) : evaluator_(&evaluator), model_(&evaluator.model()) {}

  ConstView with_clock(ConstView states, int members, Moment moment) {
    const int clock = model_->network.clock();
    states_.reshape(clock + 1, members);
    copy_block(states_, states, clock, members);
    std::fill_n(states_[clock], padded(members), moment.time);
    return states_;
  }
  View rates(ConstView states, int members, Moment moment) {
    with_clock(states, members, moment);
    rates_.reshape(model_->rates.outputs, members);
    model_->rates.functions.value(evaluator_->prepare_call(rates_, states_, members, moment));
    return rates_;
  }
  // The entries of their Jacobian, for the same members.
  ConstView slopes(Moment moment) {
    slopes_.reshape(length(model_->rates.pattern), states_.columns());
    model_->rates.functions.jacobian(
        evaluator_->prepare_call(slopes_, states_, states_.columns(), moment));
    return slopes_;
  }
  // Refuses a rate that no reaction can have, unless its member has overflowed.
  void check(double time) const {
    for (int k = 0; k < model_->network.reactions; ++k) {
      for (int j = 0; j < rates_.columns(); ++j) {
        const double rate = rates_[k][j];
        if ((rate > -kRoundingOfRate && std::isfinite(rate)) || !is_tame(j)) continue;
        throw ModelFault(rate < 0 ? "negative" : "undefined", k, time);
      }
    }
  }

 private:
  bool is_tame(int member) const {
    double size = 0;
    for (int i = 0; i < model_->states(); ++i) size += std::abs(states_[i][member]);
    return size < kLargestTameState;
  }

  Evaluator* evaluator_;
  const Model* model_;
  Matrix states_;
  Matrix rates_;
  Matrix slopes_;
};

}  // namespace nestedsmoother
