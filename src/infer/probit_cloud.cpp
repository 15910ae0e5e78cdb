#include "infer/probit_cloud.h"

namespace nestedsmoother {

ProbitCloud::ProbitCloud(const std::vector<Marginal>& priors)
    : unknown_(unknown_parameters(priors)) {}

void ProbitCloud::measure(ConstView probits, const Weights& weights) {
  probits_.resize(dimension(), weights.size());
  for (int k = 0; k < dimension(); ++k) {
    for (int i = 0; i < weights.size(); ++i) probits_(k, i) = probits[unknown_[k]][i];
  }
  const Eigen::Map<const Eigen::VectorXd> shares(weights.data(), weights.size());
  mean_.noalias() = probits_ * shares;
  whitened_ = probits_.colwise() - mean_;
  root_.noalias() = whitened_ * shares.asDiagonal() * whitened_.transpose();
  // Probits have no units. The ridge only keeps a cloud of too few distinct points invertible.
  root_.diagonal().array() = root_.diagonal().array() * (1 + 1e-12) + 1e-28;
  root_ = root_.llt().matrixL();
  root_.triangularView<Eigen::Lower>().solveInPlace(whitened_);
}

void ProbitCloud::response(const Eigen::Ref<const Eigen::VectorXd>& step, const Weights& weights,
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

void ProbitCloud::write(const Eigen::MatrixXd& probits, View out) const {
  for (int k = 0; k < dimension(); ++k) {
    for (int i = 0; i < probits.cols(); ++i) out[unknown_[k]][i] = probits(k, i);
  }
}

}  // namespace nestedsmoother
