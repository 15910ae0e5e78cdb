#include "fast/propagator.h"

namespace nestedsmoother {

Propagator::Propagator(const Model& model, int gaussian_size, bool linearised, int passengers)
    : model_(&model),
      gaussian_size_(gaussian_size),
      solver_(model),
      start_(model.states(), 1),
      maps_(model, gaussian_size, linearised, passengers),
      differentiator_(model),
      fast_jacobian_(maps_.fast_terms, 1),
      fast_jacobians_(model.substeps, maps_.fast_terms),
      slow_jacobian_(maps_.slow_terms, 1) {
  joined_.reshape(maps_.joined_size, maps_.joined_size);
}

void Propagator::follow_curvature() {
  if (!model_->linear[kSlowDrift]) {
    slow_curvature_.emplace(*model_, kSlowDrift);
    slow_corrections_.resize(model_->slow_size);
  }
  if (!model_->linear[kFastDrift] && maps_.fast_terms > 0) {
    fast_curvature_.emplace(*model_, kFastDrift);
    corrections_.resize(static_cast<std::size_t>(model_->substeps) * model_->fast_size);
  }
}

// The middle sub-step stands for all of them.
void Propagator::measure_curvature(const SlowStep& step) {
  const int fast = model_->fast_size;
  if (slow_curvature_) {
    slow_curvature_->evaluate(fast > 0 ? middle_ : start_, joined_, step.conditions, step.length);
    slow_corrections_ = slow_curvature_->shifts();
  }
  if (!fast_curvature_) return;
  fast_curvature_->evaluate(middle_, joined_,
                            solver_.substep_conditions(step, model_->substeps / 2), step.length);
  fast_curvature_->add_variances(joined_);
  for (int i = 0; i < fast; ++i) corrections_[i] = fast_curvature_->shifts()[i] / model_->substeps;
  for (int k = fast; k < length(corrections_); ++k) corrections_[k] = corrections_[k - fast];
}

// The push needs the slow Jacobian from the start, and that needs the whole fast path.
void Propagator::trace(const SlowStep& step) {
  path_ = start_;
  solver_.advance_fast(path_, 1, step, [&](int substep) {
    if (substep == model_->substeps / 2 && (slow_curvature_ || fast_curvature_)) middle_ = path_;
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
  const int passengers = covariance.rows() - gaussian_size_;
  const int after_push = gaussian_size_ + model_->slow_size;
  for (int i = 0; i < joined_.rows(); ++i) {
    double* const row = joined_[i];
    if (i >= gaussian_size_ && i < after_push) {
      std::fill_n(row, joined_.columns(), 0.0);
      continue;
    }
    const double* const from = covariance[i < gaussian_size_ ? i : i - model_->slow_size];
    std::copy_n(from, gaussian_size_, row);
    std::fill_n(row + gaussian_size_, model_->slow_size, 0.0);
    std::copy_n(from + gaussian_size_, passengers, row + after_push);
  }
  if (fast == 0) measure_curvature(step);
  for (int k = 0; k < model_->substeps && fast > 0; ++k) {
    if (k == model_->substeps / 2) measure_curvature(step);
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
  if (slow_curvature_) slow_curvature_->add_variances(joined_.at(fast, fast));
  return joined_;
}

// The extended Kalman filter is the linear map and nothing else.
std::unique_ptr<Propagator> make_ekf(const Model& model, int gaussian_size) {
  return std::make_unique<Propagator>(model, gaussian_size, true);
}

}  // namespace nestedsmoother
