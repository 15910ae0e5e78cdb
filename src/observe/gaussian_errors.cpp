// Series that are their signals plus Gaussian errors, which may be correlated.
#include <cmath>

#include "observe/law.h"

namespace nestedsmoother {
namespace {

class GaussianErrors : public ObservationLaw {
 public:
  explicit GaussianErrors(Evaluator& evaluator) : evaluator_(&evaluator) {}

  void prepare(Moment moment) override { evaluator_->update_sds(moment); }
  bool independent() const override { return errors().correlation->independent(); }
  Noise errors() const override { return evaluator_->errors(); }

  void add_log_densities(double* out, ConstView signals, int members,
                         const std::vector<int>& series, const double* values) override {
    const int size = length(series);
    if (size == 0) return;
    const ConstView sds = errors().sds;
    whitened_.reshape(size, members);
    roots_.resize(size);
    for (int i = 0; i < size; ++i) {
      const View residuals = whitened_.at(i, 0);
      roots_[i] = sds[series[i]][0];
      kernels().combine(residuals, 0, signals.at(series[i], 0), -1.0, values + series[i], 1,
                        members);
      kernels().combine(residuals, 0, residuals, 1 / roots_[i], nullptr, 1, members);
    }
    if (!independent()) decorrelate(series, members);
    kernels().add_log_density(
        out, {whitened_, as_column(roots_.data()), true, size, members, std::nan("")});
  }

  void draw(View signals, ConstView normals, int members) override {
    const Noise noise = errors();
    const ConstView correlated = noise.correlation->correlate(normals, members, whitened_);
    for (int i = 0; i < evaluator_->model().series(); ++i) {
      for (int j = 0; j < members; ++j) signals[i][j] += noise.sds[i][0] * correlated[i][j];
    }
  }

 private:
  void decorrelate(const std::vector<int>& series, int members) {
    const int size = length(series);
    if (series != factored_) {
      factored_ = series;
      upper_.reshape(size, size);
      for (int i = 0; i < size; ++i) {
        for (int j = 0; j < size; ++j) {
          upper_[i][j] = errors().correlation->between(series[i], series[j]);
        }
      }
      kernels().factor(upper_, size, size);
    }
    kernels().solve(upper_, whitened_, size, members);
    for (int i = 0; i < size; ++i) roots_[i] *= upper_[i][i];
  }

  Evaluator* evaluator_;
  Matrix whitened_;
  std::vector<double> roots_;
  std::vector<int> factored_;
  Matrix upper_;  // the factor of those series' correlation
};

}  // namespace

std::unique_ptr<ObservationLaw> make_gaussian_errors(Evaluator& evaluator) {
  return std::make_unique<GaussianErrors>(evaluator);
}

}  // namespace nestedsmoother
