// What one row of data says about the probits, from the particles' predictions of it.
#pragma once

#include <vector>

#include "filter/outcomes.h"
#include "gaussian/conditioner.h"
#include "gaussian/one_covariance.h"
#include "infer/evidence.h"
#include "infer/probit_cloud.h"
#include "model/row.h"

namespace nestedsmoother {

// The Gaussian that a quadratic log density stands for: mean `step`, and covariance shrink^2.
struct Peak {
  explicit Peak(const Evidence& evidence);

  Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> axes;  // of the precision
  Eigen::MatrixXd shrink;
  Eigen::VectorXd step_in_sds;
  Eigen::VectorXd step;
};

class Innovation {
 public:
  Innovation() : conditioner_(algebra_) {}

  // Returns the log-likelihood of the row, or kImpossible if the predictions are degenerate. The
  // weights are equal, or zero for the dead.
  double weigh(const Row& row, const Outcomes& outcomes, const Weights& weights);
  // The same for a serial filter, whose innovations are independent already. So their sizes
  // can inform the parameters too.
  double weigh_serial(const Row& row, const Outcomes& outcomes, const Weights& weights,
                      bool with_variances);
  // Regresses the predictions on the probits. The cloud must have been measured with the same
  // weights.
  void regress(const ProbitCloud& cloud, const Weights& weights);

  const Evidence& evidence() const { return evidence_; }
  double misfit() const { return misfit_; }
  // The variance that the regression misses, in units of the inner covariance, summed over the
  // series.
  double roughness() const { return roughness_; }
  // The power of the evidence that can be believed: what the regression misses might all lie along
  // it, and a misfit far too large shows that the inner covariance is too small.
  double trust() const;

 private:
  // From the log density at the mean under the inner covariance, and the whitened anomalies and
  // innovation side by side.
  double add_spread(double log_peak, ConstView whitened, int size, int count);

  OneCovariance algebra_;
  Conditioner<OneCovariance> conditioner_;
  Matrix transposed_;
  Matrix gram_;
  Matrix serial_;
  // In units of the mean inner covariance.
  Eigen::MatrixXd anomalies_;
  Eigen::MatrixXd slopes_;
  Eigen::VectorXd innovation_;
  double misfit_ = 0;  // the innovation's square, in units of all the predictive covariance
  double roughness_ = 0;
  Evidence evidence_;
};

}  // namespace nestedsmoother
