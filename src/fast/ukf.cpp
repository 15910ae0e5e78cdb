// The unscented Kalman filter's sub-step, with sigma points redrawn each time.
#include "fast/propagator.h"
#include "fast/sigma_points.h"

namespace nestedsmoother {
namespace {

class UnscentedPropagator : public Propagator {
 public:
  UnscentedPropagator(const Model& model, int gaussian_size)
      : Propagator(model, gaussian_size, false),
        points_(model, kFastDrift, gaussian_size),
        centre_(model.states()),
        depths_(sigma_depths(model, gaussian_size)) {
    corrections_.resize(static_cast<std::size_t>(model.substeps) * model.fast_size);
  }

  void average_offsets_into(Matrix& offsets) override { average_offsets_ = &offsets; }

 private:
  void finish_substep(int substep, const SlowStep& step) override {
    const int fast = model_->fast_size;
    const double length = step.length / model_->substeps;
    if (substep == 0) copy_block(as_column(centre_.data()), start_, start_.rows(), 1);
    const bool finite = points_.spread(joined_, joined_.rows());
    gather_offsets(substep == 0);
    points_.transform(centre_.data(), solver_.substep_conditions(step, substep), length,
                      points_.factor());
    for (int i = 0; i < fast; ++i) {
      const double bias = finite ? points_.bias()[i] : std::nan("");
      centre_[i] += length * points_.at_centre()[i] + bias;
      corrections_[substep * fast + i] = bias;
    }
    rebuild_covariance();
  }

  // Only the rows of the fast states change: the other variables stay where they are.
  void rebuild_covariance() {
    const Kernels& run = kernels();
    const int fast = model_->fast_size;
    const Matrix& moved = points_.factor();
    const ConstView bias{points_.bias(), 0};
    run.multiply(joined_, transposed(moved), moved,
                 {fast, joined_.rows(), 0, 1.0, Write::kAssign, Part::kUpper, depths_.data()});
    run.multiply(joined_, transposed(points_.curvature()), points_.curvature(),
                 {fast, fast, 0, 1.0, Write::kAdd, Part::kUpper, depths_.data()});
    run.multiply(joined_, transposed(bias), bias, {fast, fast, 1, -1.0, Write::kAdd, Part::kUpper});
    run.mirror_upper(joined_, joined_.rows());
  }

  void finish_substeps() override {
    if (average_offsets_ == nullptr) return;
    points_.spread(joined_, joined_.rows());
    gather_offsets(false);
  }

  void gather_offsets(bool restart) {
    if (average_offsets_ == nullptr) return;
    if (restart) {
      average_offsets_->reset(gaussian_size_, model_->fast_size);
      return;
    }
    kernels().combine(*average_offsets_, 1, points_.factor(), points_.reach() / model_->substeps,
                      nullptr, gaussian_size_, model_->fast_size);
  }

  SigmaPoints points_;
  std::vector<double> centre_;
  std::vector<int> depths_;
  Matrix* average_offsets_ = nullptr;
};

}  // namespace

std::unique_ptr<Propagator> make_ukf(const Model& model, int gaussian_size) {
  return std::make_unique<UnscentedPropagator>(model, gaussian_size);
}

}  // namespace nestedsmoother
