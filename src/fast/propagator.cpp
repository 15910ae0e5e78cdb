#include "fast/propagator.h"

namespace nestedsmoother {

Propagator::Propagator(const Model& model, int gaussian_size, bool linearised)
    : model_(&model),
      gaussian_size_(gaussian_size),
      solver_(model),
      start_(model.states(), 1),
      maps_(model, gaussian_size, linearised),
      differentiator_(model),
      fast_jacobian_(maps_.fast_terms, 1),
      fast_jacobians_(model.substeps, maps_.fast_terms),
      slow_jacobian_(maps_.slow_terms, 1) {
  joined_.reshape(maps_.joined_size, maps_.joined_size);
}

// The push needs the slow Jacobian from the start, and that needs the whole fast path.
void Propagator::trace(const SlowStep& step) {
  path_ = start_;
  solver_.advance_fast(path_, 1, step, [&](int substep) {
    if (maps_.fast_terms == 0) return Forcing{};
    differentiator_.evaluate(kFastDrift, fast_jacobian_, model_->split(path_, 1),
                             solver_.substep_conditions(step, substep));
    copy_block(as_column(fast_jacobians_[substep]), fast_jacobian_, maps_.fast_terms, 1);
    return Forcing{};
  });
  differentiator_.evaluate(kSlowDrift, slow_jacobian_, solver_.averaged(path_, 1), step.conditions);
  scale_slow_jacobian(slow_jacobian_, *model_, step.length);
}

Matrix& Propagator::propagate(ConstView centre, const Matrix& covariance, const SlowStep& step) {
  const int fast = model_->fast_size;
  const double length = step.length / model_->substeps;
  copy_block(start_, centre, model_->states(), 1);
  trace(step);
  for (int i = 0; i < joined_.rows(); ++i) {
    const int kept = i < gaussian_size_ ? gaussian_size_ : 0;
    if (kept > 0) std::copy_n(covariance[i], kept, joined_[i]);
    std::fill(joined_[i] + kept, joined_[i] + joined_.columns(), 0.0);
  }
  for (int k = 0; k < model_->substeps && fast > 0; ++k) {
    // The push gathers the states that the sub-step before left, so the first gathers nothing.
    if (k <= 1) maps_.substep.fill(slow_jacobian_, k, maps_.fast_terms, maps_.slow_terms);
    maps_.substep.fill(as_column(fast_jacobians_[k]), length, 0, maps_.fast_terms);
    maps_.substep.congruence(joined_, joined_, scratch_);
    finish_substep(k, step);
    model_->fast_correlation.add_to(joined_, step.deviations->fast(), fast, length);
  }
  finish_substeps();
  maps_.closing.fill(slow_jacobian_, 1.0, 0, maps_.slow_terms);
  maps_.closing.congruence(joined_, joined_, scratch_);
  model_->slow_correlation.add_to(joined_.at(fast, fast), step.deviations->slow(),
                                  model_->slow_size, step.length);
  return joined_;
}

// The extended Kalman filter is the linear map and nothing else.
std::unique_ptr<Propagator> make_ekf(const Model& model, int gaussian_size) {
  return std::make_unique<Propagator>(model, gaussian_size, true);
}

}  // namespace nestedsmoother
