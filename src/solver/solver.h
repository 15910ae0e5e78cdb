// Stepping across one scale or two. The fast scale takes its steps with the slow states held; then
// the slow scale takes one step, on the average of the fast states.
#pragma once

#include <memory>

#include "model/row.h"
#include "solver/scheme.h"

namespace nestedsmoother {

// Adds each member's own column, or the first column to every member.
Forcing each_its_own(ConstView values);
Forcing same_for_all(ConstView column);

class Solver {
 public:
  explicit Solver(Evaluator& evaluator);

  // How many members to advance together, so that they stay in the first-level cache.
  static int block_size(const Model& model) {
    return std::clamp(1024 / model.states() / kLanes * kLanes, kLanes, 32 * kLanes);
  }
  // The stages of a step, of which the last is the slowest scale's.
  static int count_stages(const Model& model) {
    return model.scales.size() == 1 ? 1 : model.scales.front().steps + 1;
  }
  // The standard normal draws that the stages before the last need for their noise.
  static int count_fast_draws(const Model& model) {
    return (count_stages(model) - 1) * model.scales.front().size();
  }

  int stages() const { return stages_; }
  Stage stage(const Step& step, int index) const {
    const Model& model = evaluator_->model();
    if (index == stages_ - 1) return {&model.slowest(), index, step.start, step.length};
    const Scale& scale = model.scales.front();
    const Moment start{step.start.inputs,
                       time_after(step.start.time, index * step.length / scale.steps)};
    return {&scale, index, start, step.length / scale.steps};
  }

  // Moves the stage's own states at the given rates.
  static void move(View own, ConstView rates, int members, const Stage& stage,
                   const Forcing& forcing, View totals = {}) {
    kernels().increment({own, rates, stage.length, forcing, totals}, stage.scale->size(), members);
  }

  // One step. drive(stage, states) is shown the states that a stage starts from, with the average
  // in place of a faster scale, and returns the stage's Forcing.
  template <typename Drive>
  void advance(View states, int members, const Step& step, const Drive& drive) {
    rates_.reshape(evaluator_->model().states(), members);
    if (stages_ == 1) return take_stage(states, states, members, stage(step, 0), drive, {});
    averaged_.reset(rates_.rows(), members);
    for (int index = 0; index < stages_ - 1; ++index) {
      take_stage(states, states, members, stage(step, index), drive, averaged_);
    }
    take_last_stage(states, averaged_, members, step, drive);
  }

  // The end of a step whose fast stages are done, and have added their states to `totals`. That has
  // a row for every state, and is used up.
  template <typename Drive>
  void take_last_stage(View states, View totals, int members, const Step& step,
                       const Drive& drive) {
    const Stage last = stage(step, stages_ - 1);
    const int first = last.scale->first;
    rates_.reshape(evaluator_->model().states(), members);
    kernels().combine(totals, 0, totals, 1.0 / (stages_ - 1), nullptr, first, members);
    kernels().combine(totals.at(first, 0), 0, states.at(first, 0), 1.0, nullptr, last.scale->size(),
                      members);
    take_stage(states, totals, members, last, drive, {});
  }

  // One step with its noise. normals(stage) gives independent standard normal rows.
  template <typename Normals>
  void advance_with_noise(View states, int members, const Step& step, const Normals& normals) {
    evaluator_->update_sds(step.start);
    advance(states, members, step, [&](const Stage& stage, ConstView /*states*/) {
      return noise(stage, normals(stage), members);
    });
  }
  // The same for one path, whose normals lie in a row, stage after stage.
  void advance_path(View states, const Step& step, const double* normals);
  // The evaluator's sds must be those of the step.
  Forcing noise(const Stage& stage, ConstView normals, int members) {
    const Noise source = evaluator_->noise(*stage.scale);
    return {source.correlation->correlate(normals, members, correlated_), source.sds,
            std::sqrt(stage.length)};
  }

  Evaluator& evaluator() { return *evaluator_; }
  Scheme& scheme() { return *scheme_; }

 private:
  template <typename Drive>
  void take_stage(View states, ConstView seen, int members, const Stage& stage, const Drive& drive,
                  View totals) {
    const Forcing forcing = drive(stage, seen);
    scheme_->rates(rates_, seen, members, stage);
    move(states.at(stage.scale->first, 0), rates_, members, stage, forcing, totals);
  }

  Evaluator* evaluator_;
  std::unique_ptr<Scheme> scheme_;
  int stages_;
  Matrix rates_;
  Matrix averaged_;
  Matrix correlated_;
  Matrix along_row_;
};

}  // namespace nestedsmoother
