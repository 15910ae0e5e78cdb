// Takes members through one step. They must start within any bounds, and are kept there.
//
// Under Euler's scheme a scale takes its steps with the slower states held; then the scale above
// takes one step, on the averages of the faster states. Under the others all the states take
// the fastest scale's steps together. Their noise enters in the middle of each, between two half
// steps of the drift (Strang splitting), unless the scheme is exact. The schemes that average have
// ways of their own, and a model with maps or reactions hands its steps to a Process.
#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "process/process.h"
#include "solver/exact.h"
#include "solver/homogenised.h"
#include "solver/linear_noise.h"

namespace nestedsmoother {

// Adds each member's own column, or the first column to every member.
Forcing each_its_own(ConstView values);
Forcing same_for_all(ConstView column);

// Under Euler's scheme, one step of one scale, with the others held.
struct Stage {
  const Scale* scale;
  int index;  // among all the stages of a step of the slowest scale
  Moment start;
  double length;
};

// The standard normal rows that the noise of a step takes.
struct StepDraws {
  explicit StepDraws(const Model& model);

  int stages;
  int inner;  // for each stage but the last, though it may use fewer
  int last;
  int process = 0;      // the last of the last stage's
  int homogenised = 0;  // for a whole step of that scheme

  int before_last() const { return (stages - 1) * inner; }
  int total() const { return before_last() + last; }
  // A step that averages has one stage, and takes more.
  int total(const Step& step) const { return before_last() + of(stages - 1, step); }
  int of(int stage, const Step& step) const {
    if (step.scheme == SchemeKind::kHomogenised) return homogenised;
    if (step.scheme == SchemeKind::kLinearNoise) return last * (1 + step.tails);
    return stage == stages - 1 ? last : inner;
  }
};

class Solver {
 public:
  explicit Solver(Evaluator& evaluator);
  Solver(const Solver&) = delete;
  Solver& operator=(const Solver&) = delete;

  // How many members to advance together, so that they stay in the first-level cache.
  static int block_size(const Model& model) {
    return std::clamp(1024 / model.states() / kLanes * kLanes, kLanes, 32 * kLanes);
  }

  const StepDraws& draws() const { return draws_; }
  int stages() const { return draws_.stages; }
  Evaluator& evaluator() { return *evaluator_; }
  const Drift& drift() const { return drift_; }
  Scheme& scheme(SchemeKind kind);
  EmbeddedScheme& embedded_scheme(SchemeKind kind);
  ExactScheme& exact_scheme();
  HomogenisedScheme& homogenised_scheme();
  LinearNoiseScheme& linear_noise_scheme();
  Process* process() { return process_.get(); }
  // Of a scale under Euler's scheme; otherwise the first is of all the states.
  Diffusion& diffusion(int scale = 0) { return diffusions_[scale]; }

  void advance_without_noise(View states, int members, const Step& step);
  // After a scheme has taken this step. What a jump adds or removes comes from no flow.
  void keep_in_bounds(View states, int members, const Step& step) {
    if (step.scheme == SchemeKind::kJump) return model_->clamp(states, members);
    evaluator_->keep_in_bounds(states, members, step.at(0.5), Cause::kDrift);
  }

  // normals(stage) gives independent standard normal rows, and is called as that stage begins.
  template <typename Normals>
  void advance_with_noise(View states, int members, const Step& step, const Normals& normals,
                          Realism realism = Realism::kExact) {
    if (process_) return advance_process(states, members, step, normals, realism);
    // The normals of a lone path have no padding for vectors to read.
    if (members == 1 || !has_whole_substeps(step)) {
      return advance_in_place(states, members, step, normals);
    }
    begin_noise(states, members, step);
    take_whole_substeps(states, members, step, normals);
    take_last_stage(states, averaged_, members, step, [&](const Stage& last, ConstView seen) {
      return noise(last, seen, normals(last.index), members);
    });
  }
  // The same, for a caller that looks at `states` between the stages.
  template <typename Normals>
  void advance_in_place(View states, int members, const Step& step, const Normals& normals) {
    if (step.scheme == SchemeKind::kJump) return flow(states, members, step);
    if (step.scheme == SchemeKind::kHomogenised)
      return homogenised_scheme().take(states, members, step, normals(0));
    if (step.scheme == SchemeKind::kLinearNoise)
      return linear_noise_scheme().take(states, members, step, normals(0));
    if (step.scheme != SchemeKind::kEuler) {
      for (int index = 0; index < stages(); ++index) {
        split_stage(states, members, step.part(index, stages()), normals(index));
      }
      return;
    }
    if (model_->step.exists()) {
      evaluator_->take_step(states, members, step.start, step.length, normals(0));
      if (!model_->flows.empty()) evaluator_->keep_in_bounds(states, members, step.start);
      return;
    }
    const auto drive = [&](const Stage& stage, ConstView seen) {
      return noise(stage, seen, normals(stage.index), members);
    };
    begin_noise(states, members, step);
    if (!is_nested()) return take_euler_step(states, members, step, drive);
    take_nested_step(states, members, step, drive, [&](int scale, Moment start) {
      if (model_->diffusion.exists()) diffusions_[scale].evaluate(states, members, start);
    });
  }
  // The same for one path, whose normals lie in a row, stage after stage.
  void advance_path(View states, const Step& step, const double* normals);

  // How many of the fastest scale's steps come before a stage.
  int substeps_before(int index) const {
    if (!is_nested()) return index;
    const NestedStage& own = nested_[index];
    return own.first + (own.scale == 0 ? 0 : model_->substeps(own.scale));
  }

  // The rest is Euler's scheme.

  // Whether it has three scales or more.
  bool is_nested() const { return !nested_.empty(); }
  // For such a model. `drive` is as for take_euler_step(), and begin(scale, moment) is called as a
  // step of any scale but the fastest begins, which is before the stages that lie within it.
  void take_nested_step(View states, int members, const Step& step,
                        const std::function<Forcing(const Stage&, ConstView)>& drive,
                        const std::function<void(int, Moment)>& begin);

  // The others are for one scale or two.

  Stage stage(const Step& step, int index) const {
    if (index == stages() - 1) return {&model_->slowest(), index, step.start, step.length};
    const Scale& scale = model_->scales.front();
    const Moment start{step.start.inputs,
                       time_after(step.start.time, index * step.length / scale.steps)};
    return {&scale, index, start, step.length / scale.steps};
  }

  // `states` are those of all the scales, and `out` gets a row for each of the stage's own.
  void rates(View out, ConstView states, int members, const Stage& stage) {
    evaluator_->evaluate(stage.scale->drift, out, states, members, stage.start);
  }

  // Moves the stage's own states at the given rates.
  static void move(View own, ConstView rates, int members, const Stage& stage,
                   const Forcing& forcing, View totals = {}) {
    kernels().increment({own, rates, stage.length, forcing, totals}, stage.scale->size(), members);
  }

  // drive(stage, states) is shown the states that a stage starts from, with the average in place
  // of a faster scale, and returns the stage's Forcing.
  template <typename Drive>
  void take_euler_step(View states, int members, const Step& step, const Drive& drive) {
    rates_.reshape(model_->states(), members);
    if (stages() == 1) return take_stage(states, states, members, stage(step, 0), drive, {});
    averaged_.reset(rates_.rows(), members);
    for (int index = 0; index < stages() - 1; ++index) {
      take_stage(states, states, members, stage(step, index), drive, averaged_);
    }
    take_last_stage(states, averaged_, members, step, drive);
  }

  // The end of a step whose fast stages are done, and have added their states to `totals`. That has
  // a row for every state, and is used up.
  template <typename Drive>
  void take_last_stage(View states, View totals, int members, const Step& step,
                       const Drive& drive) {
    const Stage last = stage(step, stages() - 1);
    const int first = last.scale->first;
    rates_.reshape(model_->states(), members);
    combine(totals, 0, totals, 1.0 / (stages() - 1), first, members);
    combine(totals.at(first, 0), 0, states.at(first, 0), 1.0, last.scale->size(), members);
    take_stage(states, totals, members, last, drive, {});
  }

 private:
  struct NestedStage {
    int scale;
    int first;  // of the fastest scale's steps that it covers
  };

  void list_nested_stages(int scale, int first);

  bool has_whole_substeps(const Step& step) const {
    const Scale& fastest = model_->scales.front();
    return step.scheme == SchemeKind::kEuler && stages() > 1 && !is_nested() &&
           fastest.drift.functions.substep != nullptr && fastest.correlation.independent() &&
           !model_->diffusion.exists() && !model_->is_bounded();
  }

  // They cannot work in place, so the fast states go to and fro between two copies.
  template <typename Normals>
  void take_whole_substeps(View states, int members, const Step& step, const Normals& normals) {
    const Scale& slow = model_->slowest();
    rates_.reshape(model_->states(), members);
    averaged_.reset(model_->states(), members);
    combine(rates_.at(slow.first, 0), 0, states.at(slow.first, 0), 1, slow.size(), members);
    const ConstView sds = evaluator_->noise(model_->scales.front()).sds;
    const Stage first = stage(step, 0);
    const bool is_timed = !first.scale->drift.autonomous;
    substep_sds_.reshape(slow.first, evaluator_->width());
    combine(substep_sds_, 0, sds, std::sqrt(first.length), slow.first, substep_sds_.columns());
    View from = states;
    View to = rates_;
    for (int index = 0; index < stages() - 1; ++index, std::swap(from, to)) {
      const Stage own = is_timed ? stage(step, index) : first;
      evaluator_->take_substep(to, from, members, own.start, own.length, substep_sds_,
                               normals(index), averaged_);
    }
    if (from.data != states.data) combine(states, 0, from, 1, slow.first, members);
  }

  template <typename Drive>
  void take_stage(View states, ConstView seen, int members, const Stage& stage, const Drive& drive,
                  View totals) {
    const Forcing forcing = drive(stage, seen);
    rates(rates_, seen, members, stage);
    move(states.at(stage.scale->first, 0), rates_, members, stage, forcing, totals);
    evaluator_->keep_in_bounds(states, members, stage.start);
  }

  // The slowest scale's noise is sized by the states as the step begins.
  void begin_noise(ConstView states, int members, const Step& step) {
    if (!model_->diffusion.exists()) return evaluator_->update_sds(step.start);
    diffusions_.back().evaluate(states, members, step.start);
  }
  Forcing noise(const Stage& stage, ConstView states, ConstView normals, int members) {
    if (model_->diffusion.exists()) return diffuse(stage, states, normals, members);
    const Noise source = evaluator_->noise(*stage.scale);
    const ConstView correlated = source.correlation->correlate(normals, members, kicks_);
    return {correlated, source.sds, std::sqrt(stage.length), !evaluator_->is_shared()};
  }
  Forcing diffuse(const Stage& stage, ConstView states, ConstView normals, int members);

  void advance_process(View states, int members, const Step& step,
                       const std::function<ConstView(int)>& normals, Realism realism);
  void take_quiet_euler_step(View states, int members, const Step& step);
  void flow(View states, int members, const Step& step);
  // Without noise, if the normals have null data.
  void split_stage(View states, int members, const Step& stage, ConstView normals);

  Evaluator* evaluator_;
  const Model* model_;
  StepDraws draws_;
  Drift drift_;
  std::vector<Diffusion> diffusions_;
  std::vector<NestedStage> nested_;
  // Each is made when first needed.
  std::unique_ptr<EmbeddedScheme> runge_kutta_;
  std::unique_ptr<EmbeddedScheme> rosenbrock_;
  std::unique_ptr<Scheme> jump_;
  std::unique_ptr<Process> process_;
  std::optional<ExactScheme> exact_;
  std::unique_ptr<HomogenisedScheme> homogenised_scheme_;
  std::unique_ptr<LinearNoiseScheme> linear_noise_scheme_;
  Matrix rates_;
  Matrix averaged_;
  Matrix substep_sds_;
  Matrix kicks_;
  Matrix along_row_;
};

}  // namespace nestedsmoother
