// Each member is one simulated path of every scale.
#include "filter/members.h"
#include "filter/noise_store.h"

namespace nestedsmoother {
namespace {

// At most 100 MB a worker, and 400 MB in all.
std::size_t store_capacity(const FilterSettings& settings, int workers) {
  const bool pays = settings.repeats_draws && settings.particles > workers;
  return pays ? 50'000'000 / std::max(workers, 4) : 0;
}

// Draws come in groups of four rows, so four stages at a time waste none.
constexpr int kStagesAtOnce = 4;

class SampledMembers : public Members {
 public:
  SampledMembers(const Model& model, const FilterSettings& settings, int workers)
      : Members(model, settings, workers),
        needs_(model),
        scratch_(workers, &model, store_capacity(settings, workers)) {}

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

 private:
  struct Scratch {
    Scratch(const Model* model, std::size_t capacity)
        : store(StepDraws(*model).before_last(), Solver::block_size(*model), capacity) {}
    NoiseStore store;
    Matrix inner_normals;
    Matrix last_normals;
  };

  void advance_block(const EnsembleTask& task, const std::vector<Step>& steps, int first, int count,
                     const Worker& worker) {
    Solver& solver = shared_tools(task, worker).solver;
    Scratch& scratch = scratch_[worker];
    const Draws draws = task.draws.for_step(steps.front().index);
    const Matrix* const stored = scratch.store.find(draws, first, count, task.ensemble.size());
    const auto inner_normals = [&](int stage) -> ConstView {
      if (stored != nullptr) return stored->at(stage * needs_.inner, 0);
      if (stage % kStagesAtOnce == 0) {
        const int rows = std::min(kStagesAtOnce, needs_.stages - 1 - stage) * needs_.inner;
        scratch.inner_normals.reshape(rows, count);
        draws.normals(Purpose::kFastNoise, scratch.inner_normals, rows, count, first,
                      stage * needs_.inner);
      }
      return scratch.inner_normals.at(stage % kStagesAtOnce * needs_.inner, 0);
    };
    const int moving = length(steps) - (steps.back().scheme == SchemeKind::kJump ? 1 : 0);
    scratch.last_normals.reshape(moving * needs_.last, count);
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
  PerWorker<Scratch> scratch_;
};

}  // namespace

std::unique_ptr<Members> make_sampled_members(const Model& model, const FilterSettings& settings,
                                              int workers) {
  return std::make_unique<SampledMembers>(model, settings, workers);
}

}  // namespace nestedsmoother
