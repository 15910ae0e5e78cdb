// Adds to a covariance the variances that the bends of the drift give to each state. They count as
// independent, except that all the ends of a flow share one, so that a conserved sum gains none.
#pragma once

#include <limits>

#include "gaussian/algebra.h"
#include "model/model.h"

namespace nestedsmoother {

template <typename Algebra>
class BendVariances {
 public:
  BendVariances(Algebra& algebra, const Model& model)
      : algebra_(&algebra),
        model_(&model),
        ones_(algebra.width(), 1.0),
        shared_(ones_),
        is_end_(model.states(), false) {
    for (const Flow& flow : model.curved_flows) {
      for (const FlowEnd& end : flow.ends) is_end_[end.state] = true;
    }
  }

  // `variances` has a row for each of so many states from `first`. A flow lies wholly among them,
  // or wholly elsewhere.
  void add(Matrix& covariance, int first, int size, ConstView variances) {
    for (int i = first; i < first + size; ++i) {
      if (is_end_[i]) continue;
      algebra_->add_product(Algebra::entry(covariance, i, i), variances[i - first], ones_.data(),
                            1);
    }
    for (const Flow& flow : model_->curved_flows) {
      const int state = flow.ends.front().state;
      if (state >= first && state < first + size) add_flow(covariance, flow, first, variances);
    }
  }

 private:
  // The end that varies least is the one that other flows add least to.
  void add_flow(Matrix& covariance, const Flow& flow, int first, ConstView variances) {
    std::fill(shared_.begin(), shared_.end(), std::numeric_limits<double>::infinity());
    for (const FlowEnd& end : flow.ends) {
      for (int lane = 0; lane < length(shared_); ++lane) {
        const double own = variances[end.state - first][lane] / (end.typical * end.typical);
        shared_[lane] = std::min(own, shared_[lane]);
      }
    }
    for (const FlowEnd& a : flow.ends) {
      for (const FlowEnd& b : flow.ends) {
        if (b.state > a.state && !Algebra::kKeepsBothHalves) continue;
        algebra_->add_product(Algebra::entry(covariance, a.state, b.state), shared_.data(),
                              ones_.data(), a.typical * b.typical);
      }
    }
  }

  Algebra* algebra_;
  const Model* model_;
  std::vector<double> ones_;
  std::vector<double> shared_;
  std::vector<bool> is_end_;
};

}  // namespace nestedsmoother
