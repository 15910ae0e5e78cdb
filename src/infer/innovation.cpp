#include "infer/innovation.h"

#include "math/normal.h"

namespace nestedsmoother {

Peak::Peak(const Evidence& evidence)
    : axes(evidence.precision),
      shrink(axes.operatorInverseSqrt()),
      step_in_sds(shrink * evidence.gradient),
      step(shrink * step_in_sds) {}

double Innovation::weigh(const Row& row, const Outcomes& outcomes, const Weights& weights) {
  const int size = length(row.series);
  const int count = weights.size();
  conditioner_.prepare(size, 0, count + 1);
  const View variance = OneCovariance::stored(conditioner_.variance());
  fill_block(variance, 0, size, padded(size));
  for (int i = 0; i < count; ++i) {
    if (weights[i] == 0) continue;
    kernels().combine(variance, 1, outcomes.predicted_covariances[i], weights[i], nullptr, size,
                      size);
  }
  const View right = conditioner_.residuals();
  for (int k = 0; k < size; ++k) {
    const auto predicted = [&](int i) {
      return weights[i] > 0 ? outcomes.predicted_mean[k][i] : 0;
    };
    double mean = 0;
    for (int i = 0; i < count; ++i) mean += weights[i] * predicted(i);
    for (int i = 0; i < count; ++i) right[k][i] = std::sqrt(weights[i]) * (predicted(i) - mean);
    right[k][count] = row.values[row.series[k]] - mean;
  }
  conditioner_.factor();
  return add_spread(conditioner_.log_density_at_mean(), right, size, count);
}

double Innovation::weigh_serial(const Row& row, const Outcomes& outcomes, const Weights& weights,
                                bool with_variances) {
  const int size = length(row.series);
  const int count = weights.size();
  serial_.reset(with_variances ? 2 * size : size, count + 1);
  double log_peak = size * std::log(normal_density(0));
  for (int k = 0; k < size; ++k) {
    double mean = 0;
    double variance = 0;
    for (int i = 0; i < count; ++i) {
      if (weights[i] == 0) continue;
      mean += weights[i] * outcomes.innovations[k][i];
      variance += weights[i] * outcomes.innovation_variances[k][i];
    }
    for (int i = 0; i < count; ++i) {
      if (weights[i] == 0) continue;
      serial_[k][i] = std::sqrt(weights[i] / variance) * (mean - outcomes.innovations[k][i]);
    }
    serial_[k][count] = mean / std::sqrt(variance);
    log_peak -= std::log(variance) / 2;
    if (!with_variances) continue;
    // The square of the innovation is a second value, whose mean is the variance.
    for (int i = 0; i < count; ++i) {
      if (weights[i] == 0) continue;
      const double ratio = outcomes.innovation_variances[k][i] / variance;
      serial_[size + k][i] = std::sqrt(weights[i] / 2) * std::log(ratio);
    }
    serial_[size + k][count] = (mean * mean / variance - 1) / std::sqrt(2);
  }
  const double log_likelihood = add_spread(log_peak, serial_, size, count);
  const bool is_sound = !with_variances || std::isfinite(add_spread(0, serial_, 2 * size, count));
  return is_sound ? log_likelihood : kImpossible;
}

double Innovation::add_spread(double log_peak, ConstView whitened, int size, int count) {
  if (!std::isfinite(log_peak)) return kImpossible;
  anomalies_.resize(size, count);
  innovation_.resize(size);
  for (int k = 0; k < size; ++k) {
    for (int i = 0; i < count; ++i) anomalies_(k, i) = whitened[k][i];
    innovation_[k] = whitened[k][count];
  }

  // The particles' spread joins the covariance through the smaller of its two Gram matrices. By
  // the determinant lemma and Woodbury's identity, that only corrects the density's peak and
  // misfit.
  const bool by_series = size <= count;
  const int rank = by_series ? size : count;
  gram_.reset(rank, padded(rank) + 1);
  if (by_series) {
    transposed_.reshape(count, size);
    kernels().transpose(transposed_, whitened, size, count);
  }
  const ConstView factors = by_series ? ConstView(transposed_) : whitened;
  kernels().multiply(gram_, transposed(factors), factors, {rank, rank, by_series ? count : size});
  for (int k = 0; k < rank; ++k) {
    gram_[k][k] += 1;
    gram_[k][padded(rank)] = by_series ? innovation_[k] : anomalies_.col(k).dot(innovation_);
  }
  if (kernels().factor(gram_, rank, gram_.columns()) < 0) return kImpossible;
  const double square = column_square(gram_.at(0, padded(rank)), rank);
  misfit_ = by_series ? square : std::max(innovation_.squaredNorm() - square, 0.0);
  double log_widening = 0;
  for (int k = 0; k < rank; ++k) log_widening += std::log(gram_[k][k]);
  return log_peak - log_widening - misfit_ / 2;
}

void Innovation::regress(const ProbitCloud& cloud, const Weights& weights) {
  slopes_ =
      anomalies_.lazyProduct(cloud.whitened().transpose()) / std::sqrt(weights.effective_size());
  roughness_ = std::max(anomalies_.squaredNorm() - slopes_.squaredNorm(), 0.0);
  evidence_.precision = slopes_.transpose().lazyProduct(slopes_);
  evidence_.gradient = slopes_.transpose().lazyProduct(innovation_);
}

double Innovation::trust() const {
  const double surprise = misfit_ / plausible_misfit(static_cast<double>(innovation_.size()));
  return 1 / ((1 + roughness_) * std::max(1.0, surprise));
}

}  // namespace nestedsmoother
