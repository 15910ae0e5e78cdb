#include "fast/lane_stepper.h"

#include "fast/covariances.h"

namespace nestedsmoother {

LaneStepper::LaneStepper(const Model& model, bool unscented)
    : model_(&model),
      maps_(model, model.fast_size, !unscented),
      solver_(model),
      differentiator_(model),
      ones_(model.fast_size, 1.0),
      path_(model.states(), kLanes),
      fast_jacobian_(maps_.fast_terms, kLanes),
      slow_jacobian_(maps_.slow_terms, kLanes),
      joined_(static_cast<int>(triangle(model.states())), kLanes),
      spare_(joined_),
      panel_(model.states(), model.slow_size * kLanes),
      normals_(model.slow_size, kLanes) {
  if (unscented) points_.emplace(model);
}

void LaneStepper::linearise_slow_drift(ConstView members, int count, const SlowStep& step) {
  copy_block(path_, members, model_->states(), count);
  solver_.advance_fast(path_, count, step, [](int /*substep*/) { return Forcing{}; });
  differentiator_.evaluate(kSlowDrift, slow_jacobian_, solver_.averaged(path_, count),
                           step.conditions);
  scale_slow_jacobian(slow_jacobian_, *model_, step.length);
}

void LaneStepper::apply(LaneMap& map) {
  map.congruence(spare_[0], joined_[0]);
  std::swap(joined_, spare_);
}

Forcing LaneStepper::substep(int index, ConstView members, int count, const SlowStep& step) {
  const double length = step.length / model_->substeps;
  const Conditions conditions = solver_.substep_conditions(step, index);
  // The push gathers the states that the sub-step before left, so the first gathers nothing.
  if (index <= 1) maps_.substep.fill(slow_jacobian_, index, maps_.fast_terms, maps_.slow_terms);
  Forcing correction;
  if (points_) {
    apply(maps_.substep);
    correction = {points_->substep(joined_[0], members, count, conditions, length), ones_.data()};
  } else {
    differentiator_.evaluate(kFastDrift, fast_jacobian_, model_->split(members, count), conditions);
    maps_.substep.fill(fast_jacobian_, length, 0, maps_.fast_terms);
    apply(maps_.substep);
  }
  model_->fast_correlation.add_to_packs(joined_[0], 0, step.deviations->fast(), model_->fast_size,
                                        length);
  return correction;
}

// Draws from the slow states' predictive law, and conditions the fast Gaussians on the draw.
void LaneStepper::draw_slow(View members, int first, int count, double* packs,
                            const SlowStep& step) {
  const LaneKernels& run = kernels().lanes;
  const int fast = model_->fast_size;
  const int slow = model_->slow_size;
  for (int k = 0; k < slow; ++k) {
    const double* const row = joined_[0] + pack_offset(fast + k, 0);
    std::copy_n(row + fast * kLanes, (k + 1) * kLanes, panel_[k]);
    for (int i = 0; i < fast; ++i) copy_pack(panel_[slow + i] + k * kLanes, row + i * kLanes);
  }
  run.factor(panel_, slow + fast, slow);
  step.draws.normals(Purpose::kSlowNoise, normals_, slow, count, first);
  run.add_product(members.at(fast, 0), panel_, normals_[0], slow, slow, true);
  run.add_product(members, panel_.at(slow, 0), normals_[0], fast, slow, false);
  downdate_packs(packs, joined_[0], panel_.at(slow, 0), fast, slow);
}

void LaneStepper::advance(View members, int first, int count, double* packs, const SlowStep& step) {
  linearise_slow_drift(members, count, step);
  double* const end = std::copy_n(packs, pack_offset(model_->fast_size, 0), joined_[0]);
  std::fill(end, joined_[joined_.rows()], 0.0);
  solver_.advance_fast(members, count, step,
                       [&](int index) { return substep(index, members, count, step); });
  solver_.advance_slow(members, count, step);
  maps_.closing.fill(slow_jacobian_, 1.0, 0, maps_.slow_terms);
  apply(maps_.closing);
  model_->slow_correlation.add_to_packs(joined_[0], model_->fast_size, step.deviations->slow(),
                                        model_->slow_size, step.length);
  draw_slow(members, first, count, packs, step);
}

}  // namespace nestedsmoother
