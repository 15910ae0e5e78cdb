// The Kalman update of kLanes members by series with independent errors. It takes them in a few
// at a time, which gives the same result as all at once for less than half the work.
#pragma once

#include <vector>

#include "math/lane_map.h"

namespace nestedsmoother {

class LaneUpdate {
 public:
  LaneUpdate() = default;
  // The terms are those of the series' Jacobian with respect to the Gaussian.
  LaneUpdate(int series, int gaussian_size, const std::vector<LaneMap::Term>& terms);

  // To be set before apply(): each series' error variance, and its residual in each lane.
  double* variances() { return variances_.data(); }
  Matrix& residuals() { return residuals_; }

  // Adds to the log densities of `count` members, unless they are null.
  void apply(View members, int count, double* packs, const Matrix& jacobian, double* log_densities);

 private:
  static constexpr int kSeriesAtOnce = 12;

  LaneMap map_;
  std::vector<double> variances_;
  Matrix residuals_;
  Matrix shift_;
  Matrix panel_;
};

}  // namespace nestedsmoother
