// The unscented Kalman filter's sub-step, with sigma points redrawn each time.
#include "fast/propagator.h"
#include "fast/sigma_points.h"

namespace nestedsmoother {
namespace {

class UnscentedPropagator : public Propagator {
 public:
  UnscentedPropagator(const Model& model, int gaussian_size)
      : Propagator(model, gaussian_size, false),
        points_(model, gaussian_size),
        centre_(model.states()),
        curvature_(gaussian_size, model.fast_size) {
    corrections_.reset(model.substeps * model.fast_size, kLanes);
  }

  void average_offsets_into(Matrix& offsets) override { average_offsets_ = &offsets; }

 private:
  void finish_substep(int lane, int substep, const SlowStep& step) override {
    const int fast = model_->fast_size;
    if (substep == 0) copy_block(as_column(centre_.data()), start_.at(0, lane), start_.rows(), 1);
    const bool finite = points_.spread(joined_, joined_size_, centre_.data());
    gather_offsets(substep == 0);
    points_.transform(kFastDrift, solver_.substep_conditions(step, substep),
                      step.length / model_->substeps);
    for (int i = 0; i < fast; ++i) {
      const double bias = finite ? points_.bias()[i] : std::nan("");
      centre_[i] += points_.at_centre()[i] + bias;
      corrections_[substep * fast + i][lane] = bias;
    }
    rebuild_covariance();
  }

  // Only the rows of the fast states change: the other variables stay where they are.
  void rebuild_covariance() {
    const Kernels& run = kernels();
    const int fast = model_->fast_size;
    const int depth = gaussian_size_;
    Matrix& moved = points_.factor();
    run.combine(points_.offsets(), 1, points_.slope(), 1.0, nullptr, fast, depth);
    run.transpose(moved, points_.offsets(), fast, depth);
    run.transpose(curvature_, points_.curvature(), fast, depth);
    const ConstView bias{points_.bias(), 0};
    run.multiply(joined_, transposed(moved), moved,
                 {fast, joined_size_, depth, 1.0, Write::kAssign, Part::kUpper});
    run.multiply(joined_, transposed(curvature_), curvature_,
                 {fast, fast, depth, 1.0, Write::kAdd, Part::kUpper});
    run.multiply(joined_, transposed(bias), bias, {fast, fast, 1, -1.0, Write::kAdd, Part::kUpper});
    run.mirror_upper(joined_, joined_size_);
  }

  void finish_substeps() override {
    if (average_offsets_ == nullptr) return;
    points_.spread(joined_, joined_size_, centre_.data());
    gather_offsets(false);
  }

  void gather_offsets(bool restart) {
    if (average_offsets_ == nullptr) return;
    if (restart) {
      average_offsets_->reset(model_->fast_size, gaussian_size_);
      return;
    }
    kernels().combine(*average_offsets_, 1, points_.offsets(), points_.reach() / model_->substeps,
                      nullptr, model_->fast_size, gaussian_size_);
  }

  SigmaPoints points_;
  std::vector<double> centre_;
  Matrix curvature_;
  Matrix* average_offsets_ = nullptr;
};

}  // namespace

std::unique_ptr<Propagator> make_ukf(const Model& model, int gaussian_size) {
  return std::make_unique<UnscentedPropagator>(model, gaussian_size);
}

}  // namespace nestedsmoother
