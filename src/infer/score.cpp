#include "infer/score.h"

namespace nestedsmoother {
namespace {

// See Score::variance_slopes_.
template <typename Entries>
void pack_triangle(double* out, int size, const Entries& entry) {
  for (int i = 0; i < size; ++i) {
    *out++ = entry(i, i) * std::sqrt(0.5);
    for (int j = i + 1; j < size; ++j) *out++ = entry(i, j);
  }
}

}  // namespace

void Score::regress_means() {
  discount_ = 0;
  information_.noalias() = mean_slopes_.transpose().lazyProduct(mean_slopes_);
  evidence_.gradient.noalias() = mean_slopes_.transpose().lazyProduct(innovation_);
}

void Score::of_innovations(const Row& row, const Outcomes& outcomes) {
  const int size = length(row.series);
  innovation_.resize(size);
  mean_slopes_.resize(size, outcomes.size() - 1);
  variance_slopes_.resize(size, outcomes.size() - 1);
  bool sds_differ = false;
  for (int i = 0; i < size; ++i) {
    const double* const innovations = outcomes.innovations[i];
    const double* const variances = outcomes.innovation_variances[i];
    innovation_[i] = innovations[0];
    for (int k = 1; k < outcomes.size(); ++k) {
      const double ratio =
          variances[k] == variances[0] ? 1 : std::sqrt(variances[k] / variances[0]);
      mean_slopes_(i, k - 1) = innovations[0] - ratio * innovations[k];
      variance_slopes_(i, k - 1) = ratio - 1;
      sds_differ |= ratio != 1;
    }
  }
  regress_means();
  if (sds_differ) {
    surprise_ = innovation_.array().square() - 1;
    evidence_.gradient += variance_slopes_.transpose().lazyProduct(surprise_);
    information_ += 2 * variance_slopes_.transpose().lazyProduct(variance_slopes_);
  }
  evidence_.precision = information_;
}

void Score::whiten_change(const Matrix& covariance, const Matrix& centre, int neighbour) {
  const int size = centre.rows();
  change_.reshape(size, size);
  turned_.reshape(size, size);
  combine(change_, 0, covariance, 1, size, size);
  combine(change_, 1, centre, -1, size, size);
  kernels().solve(root_, change_, size, size);
  kernels().transpose(turned_, change_, size, size);
  kernels().solve(root_, turned_, size, size);
  pack_triangle(variance_slopes_.col(neighbour).data(), size,
                [&](int i, int j) { return turned_[i][j]; });
}

void Score::of_moments(const Row& row, const Outcomes& outcomes) {
  const int size = length(row.series);
  const int neighbours = outcomes.size() - 1;
  const Matrix& centre = outcomes.predicted_covariances[0];
  root_.reshape(size, padded(size) + outcomes.size());
  combine(root_, 0, centre, 1, size, size);
  const View right = root_.at(0, padded(size));
  for (int i = 0; i < size; ++i) {
    const double* const means = outcomes.predicted_mean[i];
    right[i][0] = row.values[row.series[i]] - means[0];
    for (int k = 1; k <= neighbours; ++k) right[i][k] = means[k] - means[0];
  }
  if (kernels().factor(root_, size, root_.columns()) < 0) root_.fill(0);
  innovation_.resize(size);
  mean_slopes_.resize(size, neighbours);
  for (int i = 0; i < size; ++i) {
    innovation_[i] = right[i][0];
    for (int k = 0; k < neighbours; ++k) mean_slopes_(i, k) = right[i][k + 1];
  }
  regress_means();

  surprise_.resize(triangle(size));
  variance_slopes_.resize(triangle(size), neighbours);
  pack_triangle(surprise_.data(), size,
                [&](int i, int j) { return innovation_[i] * innovation_[j] - (i == j ? 1 : 0); });
  for (int k = 0; k < neighbours; ++k)
    whiten_change(outcomes.predicted_covariances[k + 1], centre, k);
  variance_information_.resize(neighbours, neighbours);
  for (int k = 0; k < neighbours; ++k) {
    evidence_.gradient[k] += variance_slopes_.col(k).dot(surprise_);
    for (int j = 0; j <= k; ++j) {
      variance_information_(j, k) = variance_information_(k, j) =
          variance_slopes_.col(j).dot(variance_slopes_.col(k));
    }
  }
  information_ += variance_information_;
  evidence_.precision = information_;
}

void Score::discount_outlier() {
  const double plausible = plausible_misfit(static_cast<double>(innovation_.size()));
  if (!(misfit() > plausible)) return;
  const double weight = plausible / misfit();
  evidence_.gradient *= weight;
  evidence_.precision *= weight;
  information_ *= weight;
  discount_ = (misfit() - plausible * (1 - std::log(weight))) / 2;
}

void Score::of_laws(const Outcomes& outcomes) {
  for (int k = 1; k < outcomes.size(); ++k) {
    evidence_.gradient[k - 1] = outcomes.log_likelihood[k] - outcomes.log_likelihood[0];
  }
  evidence_.precision.noalias() = evidence_.gradient * evidence_.gradient.transpose();
}

}  // namespace nestedsmoother
