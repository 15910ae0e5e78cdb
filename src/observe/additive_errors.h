// Series that are their signals plus Gaussian errors, which may be correlated.
#pragma once

#include <cmath>
#include <vector>

#include "model/row.h"

namespace nestedsmoother {

// The sd whose density has a peak of one. It stands for the rounding of a count that is observed
// exactly, and whose likelihood is one or zero.
constexpr double kCountedSd = 0.3989422804014327;

// Signals have a row for each of the model's, and a column for each member.
class AdditiveErrors {
 public:
  explicit AdditiveErrors(Evaluator& evaluator) : evaluator_(&evaluator) {}

  // Must come before the calls below, whenever the moment or the parameters have changed.
  void prepare(Moment moment) { evaluator_->update_sds(moment); }
  bool independent() const { return noise().correlation->independent(); }
  Noise noise() const { return evaluator_->errors(); }

  // These two need members that share their parameters. `out` must be padded.
  void add_log_densities(double* out, ConstView signals, int members,
                         const std::vector<int>& series, const double* values) {
    const int size = length(series);
    if (size == 0) return;
    const ConstView sds = noise().sds;
    whitened_.reshape(size, members);
    roots_.resize(size);
    for (int i = 0; i < size; ++i) {
      const View residuals = whitened_.at(i, 0);
      roots_[i] = sds[series[i]][0];
      kernels().combine(residuals, 0, signals.at(series[i], 0), -1.0, values + series[i], 1,
                        members);
      if (evaluator_->model().is_counted(series[i])) roots_[i] = kCountedSd;
      combine(residuals, 0, residuals, 1 / roots_[i], 1, members);
      for (int j = 0; evaluator_->model().is_counted(series[i]) && j < members; ++j)
        residuals[0][j] = residuals[0][j] == 0 ? 0 : std::numeric_limits<double>::infinity();
    }
    if (const Matrix* const upper = correlation_root(series)) {
      kernels().solve(*upper, whitened_, size, members);
      for (int i = 0; i < size; ++i) roots_[i] *= (*upper)[i][i];
    }
    kernels().add_log_density(
        out, {whitened_, as_column(roots_.data()), true, size, members, std::nan("")});
  }

  // Turns signals into observations, given an independent standard normal row for each.
  void draw(View signals, ConstView normals, int members) {
    const Noise errors = noise();
    const ConstView correlated = errors.correlation->correlate(normals, members, whitened_);
    for (int i = 0; i < evaluator_->model().series(); ++i) {
      for (int j = 0; j < members; ++j) signals[i][j] += errors.sds[i][0] * correlated[i][j];
    }
  }

  // The upper triangular factor of these series' correlation, or null if they are independent.
  const Matrix* correlation_root(const std::vector<int>& series) {
    if (independent()) return nullptr;
    if (series != factored_) {
      const int size = length(series);
      factored_ = series;
      upper_.reshape(size, size);
      for (int i = 0; i < size; ++i) {
        for (int j = 0; j < size; ++j) {
          upper_[i][j] = noise().correlation->between(series[i], series[j]);
        }
      }
      kernels().factor(upper_, size, size);
    }
    return &upper_;
  }

 private:
  Evaluator* evaluator_;
  Matrix whitened_;
  std::vector<double> roots_;
  std::vector<int> factored_;
  Matrix upper_;  // the factor of those series' correlation
};

}  // namespace nestedsmoother
