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
      fast_jacobians_(fast_terms_ * model.substeps, kLanes),
      slow_jacobian_(slow_terms_, kLanes),
      scratch_(joined_size_, joined_size_) {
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
      differentiator_.evaluate(kFastDrift, fast_jacobians_.at(substep * fast_terms_, 0),
                               model_->split(path_, count),
                               solver_.substep_conditions(step, substep));
    }
    return Forcing{};
  });
  differentiator_.evaluate(kSlowDrift, slow_jacobian_, solver_.averaged(path_, count),
                           step.conditions);
  for (int k = 0; k < slow_terms_; ++k) {
    // Each sub-step supplies its share of the fast states' average.
    const bool averaged = model_->patterns[kSlowDrift][k].column < model_->fast_size;
    const double scale = averaged ? step.length / model_->substeps : step.length;
    for (int lane = 0; lane < count; ++lane) slow_jacobian_[k][lane] *= scale;
  }
}

Matrix& Propagator::propagate(int lane, const Matrix& covariance, const SlowStep& step) {
  const int fast = model_->fast_size;
  const double length = step.length / model_->substeps;
  joined_.fill(0);
  copy_block(joined_, covariance, gaussian_size_, gaussian_size_);
  for (int k = 0; k < model_->substeps && fast > 0; ++k) {
    // The push gathers the states that the sub-step before left, so the first gathers nothing.
    substep_map_.clear();
    substep_map_.add(fast_jacobians_.at(k * fast_terms_, lane), length, 0, fast_terms_);
    if (k > 0) {
      substep_map_.add(slow_jacobian_.at(0, lane), 1.0, fast_terms_, fast_terms_ + slow_terms_);
    }
    kernels().congruence(joined_, substep_map_.view(), joined_, scratch_);
    finish_substep(lane, k, step);
    model_->fast_correlation.add_to(joined_, step.deviations->fast(), fast, length);
  }
  finish_substeps();
  closing_map_.clear();
  closing_map_.add(slow_jacobian_.at(0, lane), 1.0, 0, slow_terms_);
  kernels().congruence(joined_, closing_map_.view(), joined_, scratch_);
  model_->slow_correlation.add_to(joined_.at(fast, fast), step.deviations->slow(),
                                  model_->slow_size, step.length);
  return joined_;
}

// The extended Kalman filter is the linear map and nothing else.
std::unique_ptr<Propagator> make_ekf(const Model& model, int gaussian_size) {
  return std::make_unique<Propagator>(model, gaussian_size, true);
}

}  // namespace nestedsmoother
