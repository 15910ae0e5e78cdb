#include "model/simulator.h"

namespace nestedsmoother {
namespace {

// A single path has no members to spread over the lanes, so its draws fill them in order.
class PathNormals {
 public:
  // The view reads them as a column, and is safe for kernels that load whole vectors.
  ConstView draw(const Draws& draws, Purpose purpose, int count) {
    const int rows = padded(count) / kLanes;
    values_.reshape(rows + 1, kLanes);
    draws.normals(purpose, values_, rows, kLanes);
    return as_column(values_[0]);
  }

 private:
  Matrix values_;
};

class Path {
 public:
  Path(const Model& model, const Simulation& simulation)
      : model_(&model),
        simulation_(&simulation),
        solver_(model),
        deviations_(model),
        state_(model.states(), 1),
        signal_(model.series, 1),
        held_(model.states() + model.series, kHeld) {
    const ConstView scores =
        normals_.draw(simulation.draws, Purpose::kSimulatedInitial, model.states());
    for (int i = 0; i < model.states(); ++i) {
      const Marginal& initial = model.initial[i];
      state_[i][0] = simulation.draw_initial ? initial.value(scores[i][0]) : initial.mean;
    }
  }

  void advance(const Row& row, const Draws& draws, const Worker& worker) {
    const int fast_count = model_->fast_size * model_->substeps;
    for (int k = 0; k < row.steps; ++k) {
      worker.stop_if_cancelled();
      const SlowStep step = row.slow_step(k, simulation_->parameters, deviations_, draws);
      const ConstView noise =
          normals_.draw(step.draws, Purpose::kSimulatedNoise, fast_count + model_->slow_size);
      const auto fast = [&](int substep) { return noise.at(substep * model_->fast_size, 0); };
      solver_.advance_with_noise(state_, 1, step, fast, noise.at(fast_count, 0));
    }
  }

  // Returns whether everything recorded is finite.
  bool record(const Row& row, const Draws& draws, int position) {
    const Conditions conditions{simulation_->parameters, row.inputs, row.time};
    deviations_.update(conditions);
    model_->evaluate(kObserve, signal_, model_->split(state_, 1), conditions);
    const ConstView noise = model_->series_correlation.correlate(
        normals_.draw(draws, Purpose::kSimulatedObservation, model_->series), 1, correlated_);
    bool finite = true;
    for (int i = 0; i < model_->series; ++i) {
      const double value = signal_[i][0] + deviations_.series()[i] * noise[i][0];
      held_[model_->states() + i][position % kHeld] = value;
      finite = finite && std::isfinite(value);
    }
    for (int i = 0; i < model_->states(); ++i) {
      held_[i][position % kHeld] = state_[i][0];
      finite = finite && std::isfinite(state_[i][0]);
    }
    return finite;
  }

  // Writes out the records from a multiple of kHeld up to `end`.
  void flush(int end) const {
    const int first = (end - 1) / kHeld * kHeld;
    for (int i = 0; i < held_.rows(); ++i)
      std::copy_n(held_[i], end - first, simulation_->columns[i] + first);
  }

  // Records wait in a block, since one number for each of many columns would miss the cache.
  static constexpr int kHeld = 64;

 private:
  const Model* model_;
  const Simulation* simulation_;
  Solver solver_;
  Deviations deviations_;
  PathNormals normals_;
  Matrix state_;
  Matrix signal_;
  Matrix held_;
  Matrix correlated_;
};

}  // namespace

int simulate(const Model& model, const Table& table, const Simulation& simulation,
             const Worker& worker) {
  Path path(model, simulation);
  Row row;
  Draws draws = simulation.draws;
  for (int position = 0; position < table.rows; ++position) {
    table.read(position, row);
    draws.row = row.index;
    path.advance(row, draws, worker);
    if (!path.record(row, draws, position)) return position;
    if ((position + 1) % Path::kHeld == 0 || position + 1 == table.rows) path.flush(position + 1);
  }
  return table.rows;
}

}  // namespace nestedsmoother
