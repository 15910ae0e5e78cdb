#include "parameter/innovation.h"

#include "math/gaussian.h"

namespace nestedsmoother {

double Innovation::weigh(const Row& row, const Predictions& predictions) {
  const int size = length(row.series);
  const Weights& weights = predictions.weights;
  const int count = weights.size();
  panel_.reset(size, padded(size) + count + 1);
  for (int i = 0; i < count; ++i) {
    if (weights[i] == 0) continue;
    kernels().combine(panel_, 1, predictions.covariances[i], weights[i], nullptr, size, size);
  }
  const View right = panel_.at(0, padded(size));
  for (int k = 0; k < size; ++k) {
    double mean = 0;
    for (int i = 0; i < count; ++i) mean += weights[i] * predictions.means[k][i];
    for (int i = 0; i < count; ++i) {
      right[k][i] = std::sqrt(weights[i]) * (predictions.means[k][i] - mean);
    }
    right[k][count] = row.values[row.series[k]] - mean;
  }
  if (kernels().factor(panel_, size, panel_.columns()) < size) return kImpossible;
  anomalies_.resize(size, count);
  innovation_.resize(size);
  for (int k = 0; k < size; ++k) {
    for (int i = 0; i < count; ++i) anomalies_(k, i) = right[k][i];
    innovation_[k] = right[k][count];
  }
  const double peak = log_peak_density(panel_, size);

  // The particles' spread joins the covariance through the smaller of its two Gram matrices.
  const bool by_series = size <= count;
  const int rank = by_series ? size : count;
  gram_.reset(rank, padded(rank) + 1);
  if (by_series) {
    transposed_.reshape(count, size);
    kernels().transpose(transposed_, right, size, count);
  }
  const ConstView factors = by_series ? ConstView(transposed_) : ConstView(right);
  kernels().multiply(gram_, transposed(factors), factors, {rank, rank, by_series ? count : size});
  for (int k = 0; k < rank; ++k) {
    gram_[k][k] += 1;
    gram_[k][padded(rank)] = by_series ? innovation_[k] : anomalies_.col(k).dot(innovation_);
  }
  if (kernels().factor(gram_, rank, gram_.columns()) < 0) return kImpossible;
  const double square = column_square(gram_.at(0, padded(rank)), rank);
  misfit_ = by_series ? square : std::max(innovation_.squaredNorm() - square, 0.0);
  return peak + log_peak_density(gram_, rank) + rank * kHalfLogTwoPi - misfit_ / 2;
}

void Innovation::regress(const ScoreCloud& cloud, const Weights& weights) {
  slopes_ =
      anomalies_.lazyProduct(cloud.whitened().transpose()) / std::sqrt(weights.effective_size());
  roughness_ = std::max(anomalies_.squaredNorm() - slopes_.squaredNorm(), 0.0);
  evidence_.precision = slopes_.transpose().lazyProduct(slopes_);
  evidence_.pull = slopes_.transpose().lazyProduct(innovation_);
}

double Innovation::trust() const {
  const double surprise = misfit_ / plausible_misfit(static_cast<double>(innovation_.size()));
  return 1 / ((1 + roughness_) * std::max(1.0, surprise));
}

}  // namespace nestedsmoother
