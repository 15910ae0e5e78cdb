#include "math/weights.h"

#include <cmath>

namespace nestedsmoother {

double Weights::reweight(const double* log_factors, double power) {
  const auto counts = [&](int i) { return values_[i] > 0 && std::isfinite(log_factors[i]); };
  double largest = kImpossible;
  for (int i = 0; i < size(); ++i) {
    if (counts(i)) largest = std::max(largest, log_factors[i]);
  }
  if (largest == kImpossible) return kImpossible;
  double total = 0;
  for (int i = 0; i < size(); ++i) {
    values_[i] = counts(i) ? values_[i] * std::exp(power * (log_factors[i] - largest)) : 0.0;
    total += values_[i];
  }
  for (double& value : values_) value /= total;
  return power * largest + std::log(total);
}

double Weights::effective_size() const {
  double squares = 0;
  for (const double value : values_) squares += value * value;
  return 1 / squares;
}

bool Weights::need_resampling(double threshold) const {
  if (size() == 1) return false;
  return threshold >= 1 || effective_size() < threshold * size() ||
         *std::min_element(values_.begin(), values_.end()) == 0;
}

double WeightedSample::quantile(double probability) const {
  double middle = points_.front().second / 2;
  if (probability <= middle) return points_.front().first;
  for (int i = 1; i < length(points_); ++i) {
    const auto [left, left_weight] = points_[i - 1];
    const auto [right, right_weight] = points_[i];
    const double step = (left_weight + right_weight) / 2;
    if (probability <= middle + step) return left + (probability - middle) / step * (right - left);
    middle += step;
  }
  return points_.back().first;
}

void Mixture::add(double weight, const double* mean, const double* variance) {
  if (total_ == 0) {
    std::copy_n(mean, size_, mean_);
    std::copy_n(variance, size_, variance_);
  }
  total_ += weight;
  const double share = weight / total_;
  for (int k = 0; k < size_; ++k) {
    const double gap = mean[k] - mean_[k];
    mean_[k] += share * gap;
    variance_[k] = (1 - share) * (variance_[k] + share * gap * gap) + share * variance[k];
  }
}

const std::vector<int>& Resampler::ancestors(const Weights& weights, Resampling scheme,
                                             const Draws& draws, Purpose purpose) {
  const int count = weights.size();
  positions_.resize(count);
  if (scheme == Resampling::kSystematic) {
    const double offset = draws.uniform(purpose, 0);
    for (int i = 0; i < count; ++i) positions_[i] = (i + offset) / count;
  } else {
    for (int i = 0; i < count; ++i) positions_[i] = draws.uniform(purpose, i);
    std::sort(positions_.begin(), positions_.end());
  }

  // Rounding in the running sum must not hand offspring to a trailing weight of zero.
  int last = count - 1;
  while (last > 0 && weights[last] == 0) --last;
  offspring_.assign(count, 0);
  int parent = 0;
  double reach = weights[0];
  for (const double position : positions_) {
    while (position > reach && parent < last) reach += weights[++parent];
    ++offspring_[parent];
  }

  ancestors_.resize(count);
  int donor = 0;
  for (int slot = 0; slot < count; ++slot) {
    ancestors_[slot] = slot;
    if (offspring_[slot] > 0) continue;
    while (offspring_[donor] < 2) ++donor;
    --offspring_[donor];
    ancestors_[slot] = donor;
  }
  return ancestors_;
}

}  // namespace nestedsmoother
