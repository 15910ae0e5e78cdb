// Normalised weights, and resampling from them.
#pragma once

#include <limits>
#include <vector>

#include "math/random.h"

namespace nestedsmoother {

constexpr double kImpossible = -std::numeric_limits<double>::infinity();

// A number for each particle or member, padded so that kernels may read and write whole vectors.
class PaddedVector {
 public:
  PaddedVector() = default;
  explicit PaddedVector(int count, double value = 0) { assign(count, value); }

  // The padding gets zeros.
  void assign(int count, double value) {
    size_ = count;
    values_.resize(padded(count));
    std::fill(std::fill_n(values_.begin(), count, value), values_.end(), 0.0);
  }

  int size() const { return size_; }
  double& operator[](int index) { return values_[index]; }
  double operator[](int index) const { return values_[index]; }
  double* data() { return values_.data(); }
  const double* data() const { return values_.data(); }
  const double* begin() const { return data(); }
  const double* end() const { return data() + size_; }

 private:
  int size_ = 0;
  std::vector<double> values_;
};

class Weights : public PaddedVector {
 public:
  Weights() = default;
  explicit Weights(int count) { equalise(count); }

  void equalise(int count) { assign(count, 1.0 / count); }
  // Multiplies by exp(power * log_factors), which must be padded, and returns the log of the
  // weighted mean factor. A factor that is not finite counts as zero; if all do, it returns
  // kImpossible and changes nothing.
  double reweight(const double* log_factors, double power = 1.0) {
    return kernels().reweight(data(), log_factors, power, size());
  }
  // The largest power up to `most` that would leave about this effective size. `trial` is scratch.
  double bearable_power(const double* log_factors, double most, double size, Weights& trial) const;
  double effective_size() const;
  // Always at a threshold of one, and whenever a weight is zero.
  bool need_resampling(double threshold) const;
  int first_positive() const;

  // The mean and variance of each row under the mixture of the columns. Without variances of their
  // own, the columns are points.
  void mix(double* mean, double* variance, ConstView means, ConstView variances, int rows) const {
    kernels().mix(mean, variance, {means, variances, data(), first_positive(), rows, size()});
  }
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
  std::vector<int> donors_;
  std::vector<int> ancestors_;
};

}  // namespace nestedsmoother
