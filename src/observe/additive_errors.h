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

  // `out` must be padded. Members with parameters of their own need independent errors.
  void add_log_densities(double* out, ConstView signals, int members,
                         const std::vector<int>& series, const double* values) {
    const int size = length(series);
    if (size == 0) return;
    if (!evaluator_->is_shared()) return add_lane_densities(out, signals, members, series, values);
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

  // Turns signals into observations, given an independent standard normal row for each. The members
  // must share their parameters.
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
  // Steady sds keep their reciprocals and logarithms from one row to the next.
  void add_lane_densities(double* out, ConstView signals, int members,
                          const std::vector<int>& series, const double* values) {
    const Model& model = evaluator_->model();
    revisions_.resize(model.series());
    scales_.reshape(2 * model.series(), members);
    whitened_.reshape(1, members);
    for (const int k : series) {
      const View scale = scales_.at(2 * k, 0);
      double* const peaks = scale[1];
      const ConstView sds = noise().sds.at(k, 0);
      if (!model.sds.steady || revisions_[k] != evaluator_->revision()) {
        revisions_[k] = evaluator_->revision();
        fill_block(scale, 0, 2, padded(members));
        kernels().add_log_density(peaks, {scale, sds, false, 1, members, std::nan("")});
        const RowOperation inversion{0, 0, 0, 1, RowOperation::kInvert};
        copy_block(scale, sds, 1, members);
        kernels().run_rows(&inversion, 1, {scale, {}, {}, members});
      }
      const RowOperation scaling{0, 0, 0, 1, RowOperation::kScale};
      kernels().combine(whitened_, 0, signals.at(k, 0), -1.0, values + k, 1, members);
      kernels().run_rows(&scaling, 1, {whitened_, scale, {}, members});
      kernels().add_log_density(out, {whitened_, sds, false, 1, members, std::nan(""), peaks});
    }
  }

  Evaluator* evaluator_;
  Matrix whitened_;
  std::vector<double> roots_;
  Matrix scales_;  // two rows for each series: one over its sd, and its log density at zero
  std::vector<std::uint64_t> revisions_;  // of the parameters that those are for
  std::vector<int> factored_;
  Matrix upper_;  // the factor of those series' correlation
};

}  // namespace nestedsmoother
