// One value of a series that has a law, as a function of the series' signals.
#pragma once

#include "model/row.h"
#include "observe/law.h"

namespace nestedsmoother {

class Likelihood {
 public:
  explicit Likelihood(Evaluator& evaluator) : evaluator_(&evaluator) {}

  // The signals have kMostSignals rows. What follows holds for these lanes.
  void evaluate(int series, ConstView signals, int lanes, Moment moment) {
    own_ = &evaluator_->model().laws[series];
    law_ = &law_of(own_->kind);
    lanes_ = lanes;
    arguments_.reshape(kLawRows, lanes);
    evaluator_->evaluate_law(*own_, arguments_, signals, lanes, moment);
  }

  // Which tail a value stands for: -1 for the lower, 1 for the upper, or 0 if it is not censored.
  int censoring(double value) const {
    if (!own_->censored) return 0;
    return value <= lower_limit() ? -1 : value >= upper_limit() ? 1 : 0;
  }
  bool is_discrete() const { return law_->discrete; }

  // `out` must be padded.
  void log_densities(double* out, double value) {
    const int side = censoring(value);
    if (side == 0) {
      if (own_ != shapes_law_ || value != shapes_value_ || lanes_ != shapes_.columns()) {
        shapes_law_ = own_;
        shapes_value_ = value;
        shapes_.reshape(2, lanes_);
        fill_block(shapes_, std::numeric_limits<double>::quiet_NaN(), 2, padded(lanes_));
      }
      return kernels().law_density(out, own_->kind, arguments_, value, shapes_, lanes_);
    }
    const double edge = side < 0        ? lower_limit()
                        : is_discrete() ? std::ceil(upper_limit()) - 1
                                        : upper_limit();
    for (int j = 0; j < lanes_; ++j) {
      const Tails tails = law_->tails(arguments_of(arguments_, j), edge);
      out[j] = std::log(std::max(side < 0 ? tails.below : tails.above, kLeastRate));
    }
  }

  // Before any censoring.
  Moments moments(int lane) const { return law_->moments(arguments_of(arguments_, lane)); }
  // A count's own probability is left out of both.
  Tails tails(int lane, double value, double probability) const {
    const LawArguments arguments = arguments_of(arguments_, lane);
    if (!is_discrete()) return law_->tails(arguments, value);
    const bool is_low = value <= law_->moments(arguments).mean;
    const Tails tails = law_->tails(arguments, is_low ? value - 1 : value);
    return is_low ? Tails{tails.below, std::max(tails.above - probability, 0.0)}
                  : Tails{std::max(tails.below - probability, 0.0), tails.above};
  }
  double draw(int lane, double normal) const {
    const double value = law_->draw(arguments_of(arguments_, lane), normal);
    if (!own_->censored) return value;
    // A count beyond a limit that is not whole is given as the nearest count that is too.
    const double lower = is_discrete() ? std::floor(lower_limit()) : lower_limit();
    const double upper = is_discrete() ? std::ceil(upper_limit()) : upper_limit();
    return std::min(std::max(value, lower), upper);
  }

 private:
  double lower_limit() const { return arguments_[kLowerLimit][0]; }
  double upper_limit() const { return arguments_[kUpperLimit][0]; }

  Evaluator* evaluator_;
  const SeriesLaw* own_ = nullptr;
  const Law* law_ = nullptr;
  int lanes_ = 0;
  Matrix arguments_;
  Matrix shapes_;  // what the kernel keeps, for this law and value
  const SeriesLaw* shapes_law_ = nullptr;
  double shapes_value_ = 0;
};

}  // namespace nestedsmoother
