// How the Gaussian parameter layer holds its posterior. The first particle is the centre. Each of
// the others is a neighbour: it differs from the centre by a very small step in one unknown
// parameter, so that the difference between their filters is a derivative.
#pragma once

#include <vector>

#include "infer/warp.h"
#include "math/matrix.h"

namespace nestedsmoother {

struct Neighbourhood {
  Neighbourhood() = default;
  explicit Neighbourhood(int neighbours)
      : spread(neighbours, neighbours), warps(neighbours), refitted_probits(neighbours) {}

  // Whether the neighbours use the centre's covariance. They have their own during a trial.
  enum Sharing { kOwnCovariances, kShared, kSharedButOnTrial };

  // An upper triangular root of the posterior covariance, in units of the neighbours' steps.
  Matrix spread;
  std::vector<Warp> warps;
  double log_evidence = 0;     // the log marginal likelihood so far
  double missed_evidence = 0;  // the part of it that Laplace's approximation lacked

  // Where and when the rows were last fitted again, and the square of the posterior sds by which
  // the centre may move before they are again.
  std::vector<double> refitted_probits;
  double refitted_rows = 0;
  double allowed_move = 0;
  double next_profile = 0;  // the row count at which the warps are measured again
  double lost_ridge = 0;    // one if the last such measurement met a shape that it could not follow

  // What the variances added to the information in their last trial, and so far in this one.
  double variance_share = 0;
  double trial_share = 0;
  double sharing = kOwnCovariances;

  int size() const { return spread.rows(); }

  // The posterior mean and variance of each row, from the particles' own. The variances may be
  // null.
  void mix(double* mean, double* variance, ConstView means, ConstView variances, int rows) const {
    for (int i = 0; i < rows; ++i) {
      const double* const own = means[i];
      mean[i] = own[0];
      variance[i] = variances.data == nullptr ? 0 : variances[i][0];
      for (int j = 0; j < size(); ++j) {
        double change = 0;
        for (int k = 0; k <= j; ++k) change += (own[k + 1] - own[0]) * spread[k][j];
        variance[i] += change * change;
      }
    }
  }
};

// How quantities of which each particle has its own change along a step, in neighbours.
inline void extrapolate(const std::vector<std::vector<double>>& quantities, const double* step,
                        std::vector<double>& out) {
  const std::vector<double>& centre = quantities.front();
  out.assign(centre.size(), 0.0);
  for (int k = 1; k < length(quantities); ++k) {
    for (int i = 0; i < length(out); ++i) out[i] += step[k - 1] * (quantities[k][i] - centre[i]);
  }
}

}  // namespace nestedsmoother
