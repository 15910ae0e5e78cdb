// What one row of data says about the scores, from the particles' predictions of it.
#pragma once

#include <vector>

#include "model/row.h"
#include "parameter/score_cloud.h"

namespace nestedsmoother {

// What the inner filters predict for a row.
struct Predictions {
  const Weights& weights;                  // equal, or zero for the dead
  const Matrix& means;                     // a series a row, a particle a column
  const std::vector<Matrix>& covariances;  // about each mean
};

// A quadratic log density, pull' u - u' precision u / 2, of a cloud's whitened scores u.
struct Evidence {
  Eigen::MatrixXd precision;
  Eigen::VectorXd pull;

  void add(const Evidence& other, double power) {
    precision += power * other.precision;
    pull += power * other.pull;
  }
};

// The square of a sound filter's whitened innovation all but never exceeds this.
inline double plausible_misfit(double values) { return values + 5 * std::sqrt(2 * values); }

class Innovation {
 public:
  // Returns the log-likelihood of the row, or kImpossible if the predictions are degenerate.
  double weigh(const Row& row, const Predictions& predictions);
  // Fits the predictions by a plane. The cloud must have been measured with the same weights.
  void regress(const ScoreCloud& cloud, const Weights& weights);

  const Evidence& evidence() const { return evidence_; }
  double misfit() const { return misfit_; }
  // The variance that the plane misses, in units of the inner covariance, summed over the series.
  double roughness() const { return roughness_; }
  // The power of the evidence that can be believed: what the plane misses might all lie along it,
  // and a misfit far too large shows that the inner covariance is too small.
  double trust() const;

 private:
  Matrix panel_;
  Matrix transposed_;
  Matrix gram_;
  // In units of the mean inner covariance.
  Eigen::MatrixXd anomalies_;
  Eigen::MatrixXd slopes_;
  Eigen::VectorXd innovation_;
  double misfit_ = 0;  // the innovation's square, in units of all the predictive covariance
  double roughness_ = 0;
  Evidence evidence_;
};

}  // namespace nestedsmoother
