// Each member is one simulated path of every scale.
#include "filter/members.h"

namespace nestedsmoother {
namespace {

// Draws come in groups of four rows, so four stages at a time waste none.
constexpr int kStagesAtOnce = 4;

class SampledMembers : public Members {
 public:
  SampledMembers(const Model& model, const FilterSettings& settings, int workers)
      : Members(model, settings, workers),
        needs_(model),
        together_(std::max(Solver::block_size(model), 3 * kLanes)),
        scratch_(workers) {}

  // A step of one stage is too little work to pay for draws and checks of its own.
  int steps_at_once() const override {
    if (needs_.stages > 1 || model().is_adaptive()) return 1;
    // The generator works best on a few dozen rows, and a whole step leaves the cache room for
    // them.
    return model().step.exists() ? std::max(24 / needs_.last / 4, 1) * 4 : 2 * kStagesAtOnce;
  }

  void advance(const EnsembleTask& task, const std::vector<Step>& steps) override {
    for_blocks(task, Solver::block_size(model()), [&](int first, int count, const Worker& helper) {
      advance_block(task, steps, first, count, helper);
    });
  }

  // Drawing the fast noise costs several times as much as using it. The exact scheme would work out
  // its matrices again at each change of particle.
  bool gains_by_advancing_together() const override {
    constexpr double kMostDraws = 1e6;  // 8 MB a worker
    return needs_.stages > 1 && !model().is_adaptive() &&
           model().stepping.scheme != SchemeKind::kExact &&
           1.0 * needs_.before_last() * together_ <= kMostDraws;
  }

  // A step's noise for one block of members stays in the cache while every particle uses it.
  void advance_together(const std::vector<EnsembleTask>& tasks) override {
    const EnsembleTask& leader = tasks.front();
    for_blocks(leader, together_, [&](int first, int count, const Worker& helper) {
      Scratch& scratch = scratch_[helper];
      scratch.inner_normals.reshape(needs_.before_last(), count);
      for (Way way(leader.row, model()); !way.done();) {
        helper.stop_if_cancelled();
        const Step step = way.next();
        leader.draws.for_step(step.index)
            .normals(Purpose::kFastNoise, scratch.inner_normals, needs_.before_last(), count,
                     first);
        scratch.last_normals.reshape(needs_.last, count);
        leader.draws.for_step(step.index)
            .normals(Purpose::kSlowNoise, scratch.last_normals, needs_.last, count, first);
        const auto normals = [&](int stage) -> ConstView {
          if (stage == needs_.stages - 1) return scratch.last_normals;
          return scratch.inner_normals.at(stage * needs_.inner, 0);
        };
        for (const EnsembleTask& task : tasks) {
          const View members = task.ensemble.members.at(0, first);
          LaggedStates& lagged = task.ensemble.lagged;
          if (lagged.kept() && way.done()) {
            copy_block(lagged.rows.at(0, first), members, model().states(), count);
          }
          shared_tools(task, helper).solver.advance_with_noise(members, count, step, normals);
        }
      }
    });
  }

 private:
  struct Scratch {
    Matrix inner_normals;
    Matrix last_normals;
  };

  void advance_block(const EnsembleTask& task, const std::vector<Step>& steps, int first, int count,
                     const Worker& worker) {
    Solver& solver = shared_tools(task, worker).solver;
    Scratch& scratch = scratch_[worker];
    const Draws draws = task.draws.for_step(steps.front().index);
    const auto inner_normals = [&](int stage) -> ConstView {
      if (stage % kStagesAtOnce == 0) {
        const int rows = std::min(kStagesAtOnce, needs_.stages - 1 - stage) * needs_.inner;
        scratch.inner_normals.reshape(rows, count);
        draws.normals(Purpose::kFastNoise, scratch.inner_normals, rows, count, first,
                      stage * needs_.inner);
      }
      return scratch.inner_normals.at(stage % kStagesAtOnce * needs_.inner, 0);
    };
    const int moving = length(steps) - (steps.back().scheme == SchemeKind::kJump ? 1 : 0);
    scratch.last_normals.reshape(moving * needs_.of(needs_.stages - 1, steps.front()), count);
    draws.normals(Purpose::kSlowNoise, scratch.last_normals, scratch.last_normals.rows(), count,
                  first);
    int row = 0;
    for (const Step& step : steps) {
      solver.advance_with_noise(task.ensemble.members.at(0, first), count, step,
                                [&](int stage) -> ConstView {
                                  if (stage < needs_.stages - 1) return inner_normals(stage);
                                  return scratch.last_normals.at(row, 0);
                                });
      row += needs_.last;
    }
  }

  StepDraws needs_;
  int together_;  // enough members to pay for each change of parameters
  PerWorker<Scratch> scratch_;
};

}  // namespace

std::unique_ptr<Members> make_sampled_members(const Model& model, const FilterSettings& settings,
                                              int workers) {
  return std::make_unique<SampledMembers>(model, settings, workers);
}

}  // namespace nestedsmoother
