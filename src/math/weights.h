// Normalised weights, and resampling from them.
#pragma once

#include <limits>
#include <utility>
#include <vector>

#include "math/random.h"

namespace nestedsmoother {

constexpr double kImpossible = -std::numeric_limits<double>::infinity();

class Weights {
 public:
  Weights() = default;
  explicit Weights(int count) { equalise(count); }

  void equalise(int count) { values_.assign(count, 1.0 / count); }
  // Multiplies by exp(power * log_factors) and returns the log of the weighted mean factor. A
  // factor that is not finite counts as zero; if all do, returns kImpossible and changes nothing.
  double reweight(const double* log_factors, double power = 1.0);
  double effective_size() const;
  // Always at a threshold of one, and whenever a weight is zero.
  bool need_resampling(double threshold) const;

  int size() const { return length(values_); }
  double operator[](int index) const { return values_[index]; }
  const double* data() const { return values_.data(); }
  double* data() { return values_.data(); }

 private:
  std::vector<double> values_;
};

class WeightedSample {
 public:
  void clear() { points_.clear(); }
  void add(double value, double weight) {
    if (weight > 0) points_.emplace_back(value, weight);
  }
  void sort() { std::sort(points_.begin(), points_.end()); }
  // Of sorted points whose weights sum to one, interpolating between the middles of their steps.
  double quantile(double probability) const;

 private:
  std::vector<std::pair<double, double>> points_;
};

// Builds the means and variances of a mixture in arrays that someone else owns. It takes one
// component at a time, and so never subtracts large numbers.
class Mixture {
 public:
  Mixture(double* mean, double* variance, int size)
      : mean_(mean), variance_(variance), size_(size) {}
  void add(double weight, const double* mean, const double* variance);

 private:
  double* mean_;
  double* variance_;
  int size_;
  double total_ = 0;
};

enum class Resampling { kSystematic, kMultinomial };

class Resampler {
 public:
  // The ancestor of each slot. A survivor keeps its own slot, so copies can be made in place and
  // in parallel.
  const std::vector<int>& ancestors(const Weights& weights, Resampling scheme, const Draws& draws,
                                    Purpose purpose);

 private:
  std::vector<double> positions_;
  std::vector<int> offspring_;
  std::vector<int> ancestors_;
};

}  // namespace nestedsmoother
