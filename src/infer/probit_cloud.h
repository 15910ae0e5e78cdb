// The particles' probits for the unknown parameters, with the Gaussian that matches them.
#pragma once

#include <vector>

#include "math/eigen.h"
#include "math/weights.h"
#include "model/marginal.h"

namespace nestedsmoother {

class ProbitCloud {
 public:
  explicit ProbitCloud(const std::vector<Marginal>& priors);

  void measure(ConstView probits, const Weights& weights);
  // From the unknown parameters' rows to those of all the parameters, a particle a column.
  void write(const Eigen::MatrixXd& probits, View out) const;

  // How quantities of which each particle has its own move, by their regression on the probits, for
  // a step in the whitened probits. The weights must be those that the cloud was measured with.
  void response(const Eigen::Ref<const Eigen::VectorXd>& step, const Weights& weights,
                const std::vector<std::vector<double>>& quantities, std::vector<double>& out) const;

  int dimension() const { return length(unknown_); }
  // A particle a column.
  const Eigen::MatrixXd& probits() const { return probits_; }
  const Eigen::VectorXd& mean() const { return mean_; }
  // Lower triangular, with root * root' the covariance.
  const Eigen::MatrixXd& root() const { return root_; }
  // inverse(root) * (probits - mean).
  const Eigen::MatrixXd& whitened() const { return whitened_; }

 private:
  std::vector<int> unknown_;
  Eigen::MatrixXd probits_;
  Eigen::VectorXd mean_;
  Eigen::MatrixXd root_;
  Eigen::MatrixXd whitened_;
};

}  // namespace nestedsmoother
