#include "slow/tracer.h"

#include "math/gaussian.h"

namespace nestedsmoother {

void Tracer::begin(Ensemble& ensemble) {
  Trail& trail = ensemble.trail;
  trail.push();
  copy_block(trail.block(1), ensemble.members.at(trail.shape.first_state, 0),
             trail.shape.block_rows(), ensemble.size());
  const int size = trail.shape.kernel_size();
  if (size == 0) return;
  if (!propagator_) propagator_.emplace(*model_, size, true, size);
  ensemble.mean_covariance(product_, scratch_);
  covariance_.reshape(2 * size, 2 * size);
  for (const int row : {0, size}) {
    for (const int column : {0, size})
      copy_block(covariance_.at(row, column), product_, size, size);
  }
  // What stands if the linearisation overflows: later data then say nothing about this time.
  std::fill_n(trail.gain(1).data, size * size, 0.0);
  copy_block(trail.covariance(1), product_, size, size);
}

void Tracer::follow(Ensemble& ensemble, const SlowStep& step) {
  const int size = ensemble.trail.shape.kernel_size();
  if (size == 0 || !propagator_) return;
  const int states = model_->states();
  ensemble.mean(centre_.data(), states);
  const Matrix& joint = propagator_->propagate(as_column(centre_.data()), covariance_, step);
  for (const int row : {0, 1}) {
    for (const int column : {0, 1}) {
      copy_block(covariance_.at(row * size, column * size), joint.at(row * states, column * states),
                 size, size);
    }
  }
  if (size < states) condition_on_draw(ensemble, joint, step);
}

// The fast filter is about to draw the slow states from these same normals.
void Tracer::condition_on_draw(Ensemble& ensemble, const Matrix& joint, const SlowStep& step) {
  const int fast = model_->fast_size;
  const int slow = model_->slow_size;
  panel_.reshape(slow, padded(slow) + 2 * fast + kLanes);
  const View effects = panel_.at(0, padded(slow));
  copy_block(panel_, joint.at(fast, fast), slow, slow);
  copy_block(effects, joint.at(fast, 0), slow, fast);
  copy_block(effects.at(0, fast), joint.at(fast, model_->states()), slow, fast);
  if (kernels().factor(panel_, slow, padded(slow) + 2 * fast) < 0) return;
  downdate(covariance_, effects, slow);
  normals_.reshape(slow, ensemble.size());
  step.draws.normals(Purpose::kSlowNoise, normals_, slow, ensemble.size());
  shift_members(ensemble.trail.block(1), ensemble.size(), fast, effects.at(0, fast), normals_, slow,
                scratch_);
}

void Tracer::finish(Ensemble& ensemble) {
  Trail& trail = ensemble.trail;
  const int size = trail.shape.kernel_size();
  if (size == 0) return;
  const Kernels& run = kernels();
  panel_.reset(size, 3 * padded(size));
  const View cross = panel_.at(0, padded(size));
  const View inverse = panel_.at(0, 2 * padded(size));
  copy_block(panel_, covariance_, size, size);
  copy_block(cross, covariance_.at(0, size), size, size);
  for (int i = 0; i < size; ++i) inverse[i][i] = 1;
  if (run.factor(panel_, size, panel_.columns()) < 0) return;

  product_.reshape(size, size);
  copy_block(product_, covariance_.at(size, size), size, size);
  downdate(product_, cross, size);
  copy_block(trail.covariance(1), product_, size, size);
  run.multiply(product_, transposed(cross), inverse, {size, size, size});
  copy_block(trail.gain(1), product_, size, size);
  run.multiply(trail.block(1), plain(product_), ensemble.members,
               {size, ensemble.size(), size, -1.0, Write::kAdd});
}

void Tracer::mark_last_step(Ensemble& ensemble) {
  copy_block(ensemble.trail.rows, ensemble.members, model_->states(), ensemble.size());
  ensemble.mean_covariance(ensemble.trail.start_covariance, scratch_);
}

}  // namespace nestedsmoother
