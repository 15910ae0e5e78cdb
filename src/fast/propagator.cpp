#include "fast/propagator.h"

namespace nestedsmoother {

Propagator::Propagator(const Model& model, int gaussian_size, bool linearised)
    : model_(&model),
      gaussian_size_(gaussian_size),
      joined_size_(gaussian_size + model.slow_size),
      solver_(model),
      start_(model.states(), kLanes),
      joined_(joined_size_, joined_size_),
      linearised_(linearised),
      fast_terms_(linearised ? length(model.patterns[kFastDrift]) : 0),
      slow_terms_(length(model.patterns[kSlowDrift])),
      differentiator_(model),
      path_(model.states(), kLanes),
      jacobian_(std::max(fast_terms_, slow_terms_), kLanes),
      fast_jacobians_(kLanes * model.substeps, fast_terms_),
      slow_jacobian_(kLanes, slow_terms_) {
  build_maps();
}

void Propagator::build_maps() {
  const int fast = model_->fast_size;
  std::vector<SparseMap::Term> substep;
  std::vector<SparseMap::Term> closing;
  for (int i = 0; i < joined_size_; ++i) {
    substep.push_back({{i, i}, -1});
    closing.push_back({{i < gaussian_size_ ? i : fast + i - gaussian_size_, i}, -1});
  }
  for (int k = 0; k < fast_terms_; ++k) {
    const Entry entry = model_->patterns[kFastDrift][k];
    if (entry.column < gaussian_size_) substep.push_back({entry, k});
  }
  for (int k = 0; k < slow_terms_; ++k) {
    const auto [row, column] = model_->patterns[kSlowDrift][k];
    if (column < fast) substep.push_back({{gaussian_size_ + row, column}, fast_terms_ + k});
    if (column < gaussian_size_) closing.push_back({{fast + row, column}, k});
  }
  substep_map_ = SparseMap(joined_size_, joined_size_, substep);
  closing_map_ = SparseMap(model_->states(), joined_size_, closing);
}

void Propagator::trace(ConstView centres, int count, const SlowStep& step) {
  copy_block(start_, centres, model_->states(), count);
  path_ = start_;
  solver_.advance_fast(path_, count, step, [&](int substep) {
    if (linearised_) {
      differentiator_.evaluate(kFastDrift, jacobian_, model_->split(path_, count),
                               solver_.substep_conditions(step, substep));
      kernels().transpose(fast_jacobians_.at(substep * kLanes, 0), jacobian_, fast_terms_, count);
    }
    return Forcing{};
  });
  differentiator_.evaluate(kSlowDrift, jacobian_, solver_.averaged(path_, count), step.conditions);
  const double share = step.length / model_->substeps;  // of each sub-step in the fast average
  for (int k = 0; k < slow_terms_; ++k) {
    const bool averaged = model_->patterns[kSlowDrift][k].column < model_->fast_size;
    for (int lane = 0; lane < count; ++lane) {
      slow_jacobian_[lane][k] = (averaged ? share : step.length) * jacobian_[k][lane];
    }
  }
}

Matrix& Propagator::propagate(int lane, const Matrix& covariance, const SlowStep& step) {
  const int fast = model_->fast_size;
  const double length = step.length / model_->substeps;
  for (int i = 0; i < joined_size_; ++i) {
    const int kept = i < gaussian_size_ ? gaussian_size_ : 0;
    if (kept > 0) std::copy_n(covariance[i], kept, joined_[i]);
    std::fill(joined_[i] + kept, joined_[i] + joined_size_, 0.0);
  }
  for (int k = 0; k < model_->substeps && fast > 0; ++k) {
    // The push gathers the states that the sub-step before left, so the first gathers nothing.
    if (k <= 1) substep_map_.fill(slow_jacobian_[lane], k, fast_terms_, slow_terms_);
    substep_map_.fill(fast_jacobians_[k * kLanes + lane], length, 0, fast_terms_);
    substep_map_.congruence(joined_, joined_, scratch_);
    finish_substep(lane, k, step);
    model_->fast_correlation.add_to(joined_, step.deviations->fast(), fast, length);
  }
  finish_substeps();
  closing_map_.fill(slow_jacobian_[lane], 1.0, 0, slow_terms_);
  closing_map_.congruence(joined_, joined_, scratch_);
  model_->slow_correlation.add_to(joined_.at(fast, fast), step.deviations->slow(),
                                  model_->slow_size, step.length);
  return joined_;
}

// The extended Kalman filter is the linear map and nothing else.
std::unique_ptr<Propagator> make_ekf(const Model& model, int gaussian_size) {
  return std::make_unique<Propagator>(model, gaussian_size, true);
}

}  // namespace nestedsmoother
