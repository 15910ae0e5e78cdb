#include "solver/linear_noise.h"

namespace nestedsmoother {

void LinearNoiseScheme::take(View states, int members, const Step& step, ConstView normals) {
  const int sources = fluctuations_.sources();
  flow(states, members, step.part(0, 2));
  kick(states, members, step, normals);
  flow(states, members, step.part(1, 2));
  add_tails(states, members, step, normals.data != nullptr ? normals.at(sources, 0) : normals);
}

// By Newton's method in the fast directions, for members that would soon forget them. The stiff
// scheme's error is of second order in what is left.
void LinearNoiseScheme::relax(View states, int members, const Step& step) {
  constexpr double kScalesToBegin = 3;
  constexpr int kMostRounds = 8;
  const double small = 3 * evaluator_->model().stepping.variance_tolerance;
  bool is_settled = false;
  for (int round = 0; round < kMostRounds && !is_settled; ++round) {
    fluctuations_.linearise(states, members, step, 0);
    drift_->evaluate(rates_, states, members, step.at(0));
    copy_rows(changes_, rates_, size_, members);
    fluctuations_.keep_slow_part(changes_);
    combine(rates_, 1, changes_, -1, size_, members);
    fluctuations_.find_tails(changes_, {}, rates_);
    if (round == 0) copy_rows(first_changes_, changes_, size_, members);
    is_settled = true;
    for (int j = 0; j < members; j += kLanes) {
      const Lanes share = (lanes_at(fluctuations_.scales() + j) / kScalesToBegin - 1).max(0).min(1);
      const LaneFlags counts = share == 1 && Lanes::LinSpaced(j, j + kLanes - 1) < members;
      for (int i = 0; i < size_; ++i) {
        const auto change = lanes_at(changes_[i] + j);
        const auto state = lanes_at(states[i] + j) += share * change;
        is_settled = is_settled &&
                     !(counts && change.abs() >
                                     small * state.abs().max(lanes_at(first_changes_[i] + j).abs()))
                          .any();
      }
    }
    evaluator_->keep_in_bounds(states, members, step.at(0), Cause::kDrift);
  }
}

void LinearNoiseScheme::advance(View states, int members, const Step& step, bool linearise) {
  if (step.is_curved) relax(states, members, step);
  flow_->advance(states, members, step, linearise);
}

void LinearNoiseScheme::flow(View states, int members, const Step& half) {
  advance(states, members, half, false);
  evaluator_->keep_in_bounds(states, members, half.at(0.5), Cause::kDrift);
}

void LinearNoiseScheme::kick(View states, int members, const Step& step, ConstView normals) {
  fluctuations_.linearise(states, members, step, 0.5);
  if (step.is_curved) fluctuations_.find_bend(bend_, states);
  fluctuations_.find_kick(changes_, normals, step.is_curved ? ConstView(bend_) : ConstView{});
  combine(states, 1, changes_, 1, size_, members);
  evaluator_->keep_in_bounds(states, members, step.at(0.5), Cause::kNoise);
}

void LinearNoiseScheme::add_tails(View states, int members, const Step& step, ConstView normals) {
  fluctuations_.linearise(states, members, step, 1);
  fluctuations_.find_tails(changes_, normals, step.is_curved ? ConstView(bend_) : ConstView{});
  combine(states, 1, changes_, 1, size_, members);
  evaluator_->keep_in_bounds(states, members, step.at(1), Cause::kNoise);
}

void LinearNoiseScheme::keep_slow_part(Matrix& changes, const Step& step) {
  constexpr double kFewestScales = 0.05;
  copy_rows(changes_, changes, size_, changes.columns());
  fluctuations_.keep_slow_part(changes);
  if (step.tails > 1) fluctuations_.keep_slow_part(changes);
  for (int j = 0; j < changes.columns(); ++j) {
    if (fluctuations_.scales()[j] < kFewestScales)
      copy_block(changes.at(0, j), changes_.at(0, j), size_, 1);
  }
}

ConstView LinearNoiseScheme::try_step(View states, int members, const Step& step) {
  if (step.is_curved) relax(states, members, step);
  fast_error_.reshape(size_, members);
  combine(fast_error_, 0, flow_->try_step(states, members, step), 1, size_, members);
  fluctuations_.linearise(states, members, step, 1);
  copy_rows(slow_error_, fast_error_, size_, members);
  keep_slow_part(slow_error_, step);
  combine(fast_error_, 1, slow_error_, -1, size_, members);
  return slow_error_;
}

}  // namespace nestedsmoother
