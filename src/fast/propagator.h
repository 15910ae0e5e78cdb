// Carries one Gaussian's covariance through one slow step.
#pragma once

#include <memory>
#include <optional>

#include "fast/curvature.h"
#include "fast/step_maps.h"
#include "model/solver.h"

namespace nestedsmoother {

class Propagator {
 public:
  Propagator(const Model& model, int gaussian_size, bool linearised, int passengers = 0);
  virtual ~Propagator() = default;

  // The covariance of all the states after the step, about the noise-free path from `centre`.
  // Passengers (see StepMaps) follow the Gaussian in `covariance`, and the states in the result.
  Matrix& propagate(ConstView centre, const Matrix& covariance, const SlowStep& step);
  // What to add to a mean in each sub-step, for each fast state in turn. Empty if means follow the
  // drift alone.
  const std::vector<double>& corrections() const { return corrections_; }
  // The same for the slow step.
  const std::vector<double>& slow_corrections() const { return slow_corrections_; }
  // Asks for corrections to second order. The Gaussian must cover all the states.
  void follow_curvature();
  // Asks for the average, over the sub-steps, of the sigma points' offsets, a direction a row.
  virtual void average_offsets_into(Matrix& /*offsets*/) {}

 protected:
  // What the linear map leaves undone of a sub-step, apart from adding the noise.
  virtual void finish_substep(int /*substep*/, const SlowStep& /*step*/) {}
  virtual void finish_substeps() {}

  const Model* model_;
  int gaussian_size_;
  Solver solver_;
  Matrix start_;
  Matrix joined_;
  std::vector<double> corrections_;

 private:
  void trace(const SlowStep& step);
  void measure_curvature(const SlowStep& step);

  StepMaps<SparseMap> maps_;
  Differentiator differentiator_;
  Matrix path_;
  Matrix fast_jacobian_;
  Matrix fast_jacobians_;  // a row for each sub-step
  Matrix slow_jacobian_;
  Matrix scratch_;
  Matrix middle_;  // of the path
  std::optional<Curvature> fast_curvature_;
  std::optional<Curvature> slow_curvature_;
  std::vector<double> slow_corrections_;
};

std::unique_ptr<Propagator> make_ekf(const Model& model, int gaussian_size);
std::unique_ptr<Propagator> make_ukf(const Model& model, int gaussian_size);

}  // namespace nestedsmoother
