// The particles' scores for the unknown parameters, with the Gaussian that matches them.
#pragma once

#include <vector>

#include "math/eigen.h"
#include "model/marginal.h"
#include "parameter/population.h"

namespace nestedsmoother {

class ScoreCloud {
 public:
  explicit ScoreCloud(const std::vector<Marginal>& priors);

  void measure(const Population& population, const Weights& weights);
  void write(const Eigen::Ref<const Eigen::VectorXd>& scores, Particle& particle) const;

  // How quantities of which each particle has its own move, by their regression on the scores, for
  // a step in the whitened scores. The weights must be those that the cloud was measured with.
  void response(const Eigen::Ref<const Eigen::VectorXd>& step, const Weights& weights,
                const std::vector<std::vector<double>>& quantities, std::vector<double>& out) const;

  int dimension() const { return length(unknown_); }
  // A particle a column.
  const Eigen::MatrixXd& scores() const { return scores_; }
  const Eigen::VectorXd& mean() const { return mean_; }
  // Lower triangular, with root * root' the covariance.
  const Eigen::MatrixXd& root() const { return root_; }
  // inverse(root) * (scores - mean).
  const Eigen::MatrixXd& whitened() const { return whitened_; }

 private:
  std::vector<int> unknown_;
  Eigen::MatrixXd scores_;
  Eigen::VectorXd mean_;
  Eigen::MatrixXd root_;
  Eigen::MatrixXd whitened_;
};

}  // namespace nestedsmoother
