#include "parameter/score_cloud.h"

namespace nestedsmoother {

ScoreCloud::ScoreCloud(const std::vector<Marginal>& priors) {
  for (int k = 0; k < length(priors); ++k) {
    if (!priors[k].fixed()) unknown_.push_back(k);
  }
}

void ScoreCloud::measure(const Population& population, const Weights& weights) {
  scores_.resize(dimension(), population.size());
  for (int i = 0; i < population.size(); ++i) {
    for (int k = 0; k < dimension(); ++k)
      scores_(k, i) = population.particles[i].scores[unknown_[k]];
  }
  const Eigen::Map<const Eigen::VectorXd> shares(weights.data(), weights.size());
  mean_.noalias() = scores_ * shares;
  whitened_ = scores_.colwise() - mean_;
  root_.noalias() = whitened_ * shares.asDiagonal() * whitened_.transpose();
  // Scores have no units. The ridge only keeps a cloud of too few distinct points invertible.
  root_.diagonal().array() = root_.diagonal().array() * (1 + 1e-12) + 1e-28;
  root_ = root_.llt().matrixL();
  root_.triangularView<Eigen::Lower>().solveInPlace(whitened_);
}

void ScoreCloud::response(const Eigen::Ref<const Eigen::VectorXd>& step, const Weights& weights,
                          const std::vector<std::vector<double>>& quantities,
                          std::vector<double>& out) const {
  // Measured from one particle, so that large means cost no precision.
  const std::vector<double>* origin = nullptr;
  for (int i = 0; i < weights.size(); ++i) {
    if (weights[i] == 0) continue;
    if (origin == nullptr) {
      origin = &quantities[i];
      out.assign(origin->size(), 0.0);
    }
    const double share = weights[i] * whitened_.col(i).dot(step);
    for (int k = 0; k < length(out); ++k) out[k] += share * (quantities[i][k] - (*origin)[k]);
  }
}

void ScoreCloud::write(const Eigen::Ref<const Eigen::VectorXd>& scores, Particle& particle) const {
  for (int k = 0; k < dimension(); ++k) particle.scores[unknown_[k]] = scores[k];
}

}  // namespace nestedsmoother
