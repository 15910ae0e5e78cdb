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
        scratch_(workers, &model, store_capacity(settings, workers)) {}

  int advance(const EnsembleTask& task, int step) override {
    // A step of one stage is too little work to pay for draws and checks of its own.
    const bool is_short = Solver::count_stages(model()) == 1;
    const int steps = is_short ? std::min(2 * kStagesAtOnce, task.row.steps - step) : 1;
    for_blocks(task, Solver::block_size(model()), [&](int first, int count, const Worker& helper) {
      advance_block(task, step, steps, first, count, helper);
    });
    return step + steps;
  }

 private:
  struct Scratch {
    Scratch(const Model* model, std::size_t capacity)
        : store(Solver::count_fast_draws(*model), Solver::block_size(*model), capacity) {}
    NoiseStore store;
    Matrix fast_normals;
    Matrix slow_normals;
  };

  void advance_block(const EnsembleTask& task, int step, int steps, int first, int count,
                     const Worker& worker) {
    Solver& solver = shared_tools(task, worker).solver;
    Scratch& scratch = scratch_[worker];
    const Draws draws = task.draws.for_step(step);
    const Matrix* const stored = scratch.store.find(draws, first, count, task.ensemble.size());
    const auto fast_normals = [&](const Stage& stage) -> ConstView {
      const int size = stage.scale->size();
      if (stored != nullptr) return stored->at(stage.index * size, 0);
      if (stage.index % kStagesAtOnce == 0) {
        const int rows = std::min(kStagesAtOnce, solver.stages() - 1 - stage.index) * size;
        scratch.fast_normals.reshape(rows, count);
        draws.normals(Purpose::kFastNoise, scratch.fast_normals, rows, count, first,
                      stage.index * size);
      }
      return scratch.fast_normals.at(stage.index % kStagesAtOnce * size, 0);
    };
    const Scale& slowest = model().slowest();
    scratch.slow_normals.reshape(steps * slowest.size(), count);
    draws.normals(Purpose::kSlowNoise, scratch.slow_normals, steps * slowest.size(), count, first);
    for (int k = 0; k < steps; ++k) {
      solver.advance_with_noise(task.ensemble.members.at(0, first), count, task.row.step(step + k),
                                [&](const Stage& stage) -> ConstView {
                                  if (stage.scale != &slowest) return fast_normals(stage);
                                  return scratch.slow_normals.at(k * slowest.size(), 0);
                                });
    }
  }

  PerWorker<Scratch> scratch_;
};

}  // namespace

std::unique_ptr<Members> make_sampled_members(const Model& model, const FilterSettings& settings,
                                              int workers) {
  return std::make_unique<SampledMembers>(model, settings, workers);
}

}  // namespace nestedsmoother
