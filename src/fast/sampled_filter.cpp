// Each member carries one sampled fast path. This also serves models with no fast state.
#include "fast/fast_filter.h"
#include "fast/noise_store.h"

namespace nestedsmoother {
namespace {

// At most 100 MB a worker, and 400 MB in all.
std::size_t store_capacity(const FastSettings& settings, int workers) {
  return settings.particles_with_same_noise > workers ? 50'000'000 / std::max(workers, 4) : 0;
}

class SampledFilter : public FastFilter {
 public:
  SampledFilter(const Model& model, const FastSettings& settings, int workers)
      : FastFilter(model, settings, workers),
        scratch_(workers, model, store_capacity(settings, workers)) {}

  void advance(Ensemble& ensemble, const SlowStep& step, const Worker& worker) override {
    const int block = Solver::block_size(model());
    worker.for_each((ensemble.size() + block - 1) / block, [&](int index, const Worker& helper) {
      helper.stop_if_cancelled();
      const int first = index * block;
      advance_block(ensemble, first, std::min(block, ensemble.size() - first), step,
                    scratch_[helper]);
    });
  }

 private:
  struct Scratch {
    Scratch(const Model& model, std::size_t capacity)
        : solver(model),
          store(model.fast_size * model.substeps, Solver::block_size(model), capacity) {}
    Solver solver;
    NoiseStore store;
    Matrix fast_normals;
    Matrix slow_normals;
  };

  void advance_block(Ensemble& ensemble, int first, int count, const SlowStep& step,
                     Scratch& scratch) const {
    const int size = model().fast_size;
    const Matrix* const stored = scratch.store.find(step.draws, first, count, ensemble.size());
    // Draws come in groups of four rows, so four sub-steps waste none.
    scratch.fast_normals.reshape(4 * size, count);
    const auto fast_normals = [&](int substep) -> ConstView {
      if (stored != nullptr) return stored->at(substep * size, 0);
      if (substep % 4 == 0) {
        const int rows = std::min(4, model().substeps - substep) * size;
        step.draws.normals(Purpose::kFastNoise, scratch.fast_normals, rows, count, first,
                           substep * size);
      }
      return scratch.fast_normals.at(substep % 4 * size, 0);
    };
    scratch.slow_normals.reshape(model().slow_size, count);
    step.draws.normals(Purpose::kSlowNoise, scratch.slow_normals, model().slow_size, count, first);
    scratch.solver.advance_with_noise(ensemble.members.at(0, first), count, step, fast_normals,
                                      scratch.slow_normals);
  }

  PerWorker<Scratch> scratch_;
};

}  // namespace

std::unique_ptr<FastFilter> make_sampled_filter(const Model& model, const FastSettings& settings,
                                                int workers) {
  return std::make_unique<SampledFilter>(model, settings, workers);
}

}  // namespace nestedsmoother
