#include "solver/linear_noise.h"

namespace nestedsmoother {

void LinearNoiseScheme::take(View states, int members, const Step& step, ConstView normals) {
  const int sources = fluctuations_.sources();
  flow(states, members, step.part(0, 2));
  kick(states, members, step, normals);
  flow(states, members, step.part(1, 2));
  add_tails(states, members, step, normals.data != nullptr ? normals.at(sources, 0) : normals);
}

void LinearNoiseScheme::flow(View states, int members, const Step& half) {
  flow_->advance(states, members, half, false);
  evaluator_->keep_in_bounds(states, members, half.at(0.5), Cause::kDrift);
}

void LinearNoiseScheme::kick(View states, int members, const Step& step, ConstView normals) {
  fluctuations_.linearise(states, members, step, 0.5);
  if (step.bends) fluctuations_.find_bend(bend_, states);
  fluctuations_.find_kick(changes_, normals, step.bends ? ConstView(bend_) : ConstView{});
  combine(states, 1, changes_, 1, size_, members);
  evaluator_->keep_in_bounds(states, members, step.at(0.5), Cause::kNoise);
}

void LinearNoiseScheme::add_tails(View states, int members, const Step& step, ConstView normals) {
  fluctuations_.linearise(states, members, step, 1);
  fluctuations_.find_tails(changes_, normals, step.bends ? ConstView(bend_) : ConstView{});
  combine(states, 1, changes_, 1, size_, members);
  evaluator_->keep_in_bounds(states, members, step.at(1), Cause::kNoise);
}

void LinearNoiseScheme::keep_slow_part(Matrix& changes, const Step& step) {
  constexpr double kFewestScales = 0.05;
  changes_ = changes;
  fluctuations_.keep_slow_part(changes);
  if (step.tails > 1) fluctuations_.keep_slow_part(changes);
  for (int j = 0; j < changes.columns(); ++j) {
    if (fluctuations_.scales()[j] < kFewestScales) copy_block(changes.at(0, j), changes_.at(0, j), size_, 1);
  }
}

ConstView LinearNoiseScheme::try_step(View states, int members, const Step& step) {
  fast_error_.reshape(size_, members);
  combine(fast_error_, 0, flow_->try_step(states, members, step), 1, size_, members);
  fluctuations_.linearise(states, members, step, 1);
  slow_error_ = fast_error_;
  keep_slow_part(slow_error_, step);
  combine(fast_error_, 1, slow_error_, -1, size_, members);
  return slow_error_;
}

}  // namespace nestedsmoother
