// One value of a series that has a law, as a function of the series' signals.
#pragma once

#include "model/row.h"

namespace nestedsmoother {

class Likelihood {
 public:
  explicit Likelihood(Evaluator& evaluator) : evaluator_(&evaluator) {}

  // The signals have kMostSignals rows. What follows holds for these lanes.
  void evaluate(int series, ConstView signals, int lanes, const Row& row) {
    const Model& model = evaluator_->model();
    own_ = &model.laws[series];
    law_ = own_->law.get();
    lanes_ = lanes;
    value_ = row.values == nullptr ? 0 : row.values[series];
    arguments_.reshape(law_->arguments() + 2, lanes);
    Call call = evaluator_->prepare_call(arguments_, signals, lanes, row.moment());
    call.formula = own_->formula;
    call.place = own_->place;
    call.value = value_;
    model.law_arguments.functions.value(call);
  }
  // The same for members, as opposed to the nodes of a Gaussian, which reach where no state does.
  void evaluate_members(int series, ConstView signals, int lanes, const Row& row) {
    evaluate(series, signals, lanes, row);
    const auto is_tame = [&](int lane) {
      double size = 0;
      for (int k = 0; k < length(own_->signals); ++k) size += std::abs(signals[k][lane]);
      return size < 1e100;
    };
    for (int j = 0; own_->is_users_own && row.values != nullptr && j < lanes; ++j) {
      if (std::isnan(arguments_[0][j]) && is_tame(j)) throw ModelFault("density", series, row.time);
    }
  }

  // Which tail the value stands for: -1 for the lower, 1 for the upper, or 0 if it is not censored.
  int censoring() const {
    if (!own_->censored) return 0;
    return value_ <= lower_limit() ? -1 : value_ >= upper_limit() ? 1 : 0;
  }
  bool is_discrete() const { return law_->is_discrete(); }

  // `out` must be padded.
  void log_densities(double* out) {
    const int side = censoring();
    if (side == 0) {
      if (own_ != kept_law_ || value_ != kept_value_ || lanes_ != scratch_.columns()) {
        kept_law_ = own_;
        kept_value_ = value_;
        scratch_.reshape(law_->scratch_rows(), lanes_);
        fill_block(scratch_, std::nan(""), scratch_.rows(), padded(lanes_));
      }
      return law_->log_density(out, arguments_, value_, scratch_, lanes_);
    }
    const double edge = side < 0        ? lower_limit()
                        : is_discrete() ? std::ceil(upper_limit()) - 1
                                        : upper_limit();
    for (int j = 0; j < lanes_; ++j) {
      const Tails tails = law_->tails(arguments_.at(0, j), edge);
      out[j] = std::log(std::max(side < 0 ? tails.below : tails.above, kLeastRate));
    }
  }

  // Before any censoring.
  Moments moments(int lane) const { return law_->moments(arguments_.at(0, lane)); }
  // A count's own probability is left out of both.
  Tails tails(int lane, double probability) const {
    const ConstView arguments = arguments_.at(0, lane);
    if (!is_discrete()) return law_->tails(arguments, value_);
    const bool is_low = value_ <= law_->moments(arguments).mean;
    const Tails tails = law_->tails(arguments, is_low ? value_ - 1 : value_);
    return is_low ? Tails{tails.below, std::max(tails.above - probability, 0.0)}
                  : Tails{std::max(tails.below - probability, 0.0), tails.above};
  }
  // `out` must be padded.
  void draw(double* out, const double* normals) {
    kept_law_ = nullptr;
    scratch_.reshape(law_->scratch_rows(), lanes_);
    law_->draw(out, arguments_, {normals, normals}, scratch_, lanes_);
    if (!own_->censored) return;
    // A count beyond a limit that is not whole is given as the nearest count that is too.
    const double lower = is_discrete() ? std::floor(lower_limit()) : lower_limit();
    const double upper = is_discrete() ? std::ceil(upper_limit()) : upper_limit();
    for (int j = 0; j < lanes_; ++j) out[j] = std::min(std::max(out[j], lower), upper);
  }

 private:
  double lower_limit() const { return arguments_[law_->arguments()][0]; }
  double upper_limit() const { return arguments_[law_->arguments() + 1][0]; }

  Evaluator* evaluator_;
  const SeriesLaw* own_ = nullptr;
  const Law* law_ = nullptr;
  int lanes_ = 0;
  double value_ = 0;
  Matrix arguments_;
  Matrix scratch_;  // which holds terms of the density, for this law and value
  const SeriesLaw* kept_law_ = nullptr;
  double kept_value_ = 0;
};

}  // namespace nestedsmoother
