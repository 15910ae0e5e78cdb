// The score and the Fisher information of one row: the gradient of its log-likelihood by the
// parameters, and the expected curvature. Derivatives are differences between the first particle
// and its neighbours, so a step is measured in neighbours: see Neighbourhood.
//
// For an innovation r with covariance S = U'U, let w = inverse(U') r. A neighbour changes the mean
// by U' m and the covariance by U' M U. Its score is m'w + (w'M w - tr M) / 2, and the information
// between two neighbours is m'm + tr(M M) / 2, with one factor from each.
#pragma once

#include "filter/outcomes.h"
#include "infer/evidence.h"
#include "model/row.h"

namespace nestedsmoother {

class Score {
 public:
  // From Outcomes::innovations. Series by series, S is a number and M twice the change of log U.
  void of_innovations(const Row& row, const Outcomes& outcomes);
  // From the predicted means and covariances.
  void of_moments(const Row& row, const Outcomes& outcomes);
  // For series that are not Gaussian, after of_moments(). The score is then that of their own laws,
  // and its square estimates the information (Berndt, Hall, Hall and Hausman 1974).
  void of_laws(const Outcomes& outcomes);
  // Under a model that is not linear, a row far beyond its covariance shows that the Gaussian has
  // failed there, and its derivatives with it. Such a row counts as if that covariance were as much
  // larger as would make it plausible: a Huber weight.
  void discount_outlier();

  const Evidence& evidence() const { return evidence_; }
  // The information in the Gaussian moments, and the part of it that lies in the variances.
  const Eigen::MatrixXd& information() const { return information_; }
  const Eigen::MatrixXd& variance_information() const { return variance_information_; }
  double misfit() const { return innovation_.squaredNorm(); }
  // What discount_outlier() adds to the log-likelihood whose gradient this is.
  double discount() const { return discount_; }

 private:
  void regress_means();
  void whiten_change(const Matrix& covariance, const Matrix& centre, int neighbour);

  Evidence evidence_;
  double discount_ = 0;
  Eigen::MatrixXd information_;
  Eigen::MatrixXd variance_information_;
  Eigen::VectorXd innovation_;   // w
  Eigen::MatrixXd mean_slopes_;  // m, a neighbour a column
  // The upper triangles of each M and of w w' - I, weighted so that products give half the traces.
  Eigen::MatrixXd variance_slopes_;
  Eigen::VectorXd surprise_;
  Matrix root_;
  Matrix change_;
  Matrix turned_;
};

}  // namespace nestedsmoother
