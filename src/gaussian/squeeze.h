// A Gaussian that is pushed against a bound piles up there, and loses its spread.
#pragma once

#include "gaussian/algebra.h"
#include "math/normal.h"
#include "model/model.h"

namespace nestedsmoother {

// The variance of max(Z - overshoot, 0), for a standard normal Z.
inline double piled_variance(double overshoot) {
  const double inside = normal_below(-overshoot);
  const double mean = normal_density(overshoot) - overshoot * inside;
  return std::max(inside - overshoot * mean - mean * mean, 0.0);
}

// Leaves that share of one state's variance. The others follow by their regression on it, so that
// a sum without variance gains none.
template <typename Algebra>
void squeeze_with_others(Matrix& covariance, int size, int state, int lane, double share) {
  const auto entry = [&](int a, int b) -> double& {
    return Algebra::entry(covariance, a, b)[lane];
  };
  std::vector<double> crossed(size);
  for (int k = 0; k < size; ++k) crossed[k] = entry(k, state);
  const double scale = (1 - share) / crossed[state];
  for (int a = 0; a < size; ++a) {
    for (int b = 0; b <= a; ++b) entry(b, a) = entry(a, b) -= scale * crossed[a] * crossed[b];
    entry(a, a) = std::max(entry(a, a), 0.0);
  }
}

// `ends` are where the centres would be without bounds, for the states from `first` to `last`. The
// covariance is of `size` variables.
template <typename Algebra>
void squeeze_at_bounds(Matrix& covariance, int size, const Model& model, ConstView ends, int count,
                       int first, int last) {
  constexpr double kFarthest = 30;  // sds, beyond which the tails underflow
  for (int i = first; model.is_bounded() && i < last; ++i) {
    for (int j = 0; j < (Algebra::kPacked ? count : 1); ++j) {
      const double overshoot =
          std::max(model.lower_bounds[i] - ends[i][j], ends[i][j] - model.upper_bounds[i]);
      double& variance = Algebra::entry(covariance, i, i)[j];
      if (!(overshoot > 0 && variance > 0)) continue;
      const double share =
          piled_variance(std::min(overshoot / std::sqrt(variance), kFarthest)) / piled_variance(0);
      if (model.is_flow_end[i]) {
        squeeze_with_others<Algebra>(covariance, size, i, j, share);
        continue;
      }
      variance *= share;
      for (int k = 0; k < size; ++k) {
        if (k == i) continue;
        Algebra::entry(covariance, std::max(i, k), std::min(i, k))[j] *= std::sqrt(share);
        if (Algebra::kKeepsBothHalves) {
          Algebra::entry(covariance, std::min(i, k), std::max(i, k))[j] *= std::sqrt(share);
        }
      }
    }
  }
}

}  // namespace nestedsmoother
