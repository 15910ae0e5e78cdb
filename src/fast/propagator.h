// Carries a Gaussian's covariance through one slow step.
//
// During the sub-steps the Gaussian is joined by the fast states' accumulated push on the slow
// drift, so that the step ends with the joint covariance of the fast and the new slow states.
#pragma once

#include <memory>

#include "model/solver.h"

namespace nestedsmoother {

class Propagator {
 public:
  Propagator(const Model& model, int gaussian_size, bool linearised);
  virtual ~Propagator() = default;

  // Follows up to kLanes centres through the step without noise, and linearises along the way.
  void trace(ConstView centres, int count, const SlowStep& step);
  // The covariance of all the states after the step, for one of the traced centres.
  Matrix& propagate(int lane, const Matrix& covariance, const SlowStep& step);
  // What to add to a mean in each sub-step: a row for each sub-step and fast state, and a column
  // for each lane propagated. Empty if means follow the drift alone.
  const Matrix& corrections() const { return corrections_; }
  // Asks for the average, over the sub-steps, of the sigma points' offsets, a direction a row.
  virtual void average_offsets_into(Matrix& /*offsets*/) {}

 protected:
  // What the linear map leaves undone of a sub-step, apart from adding the noise.
  virtual void finish_substep(int /*lane*/, int /*substep*/, const SlowStep& /*step*/) {}
  virtual void finish_substeps() {}

  const Model* model_;
  int gaussian_size_;
  int joined_size_;
  Solver solver_;
  Matrix start_;
  Matrix joined_;
  Matrix corrections_;

 private:
  void build_maps();

  bool linearised_;
  int fast_terms_;
  int slow_terms_;
  Differentiator differentiator_;
  SparseMap substep_map_;
  SparseMap closing_map_;
  Matrix path_;
  Matrix jacobian_;        // a lane a column, as the model writes it
  Matrix fast_jacobians_;  // a row for each sub-step and lane
  Matrix slow_jacobian_;   // a row for each lane
  Matrix scratch_;
};

std::unique_ptr<Propagator> make_ekf(const Model& model, int gaussian_size);
std::unique_ptr<Propagator> make_ukf(const Model& model, int gaussian_size);

}  // namespace nestedsmoother
