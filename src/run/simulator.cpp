#include "run/simulator.h"

#include "model/initial_states.h"
#include "observe/observations.h"
#include "run/own_series.h"
#include "solver/pace.h"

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
  Path(const Model& model, const Simulation& simulation, Moment start)
      : model_(&model),
        simulation_(&simulation),
        evaluator_(model),
        solver_(evaluator_),
        pace_(solver_),
        observations_(evaluator_),
        feedback_(model),
        state_(model.states(), 1),
        held_(kHeld, model.states() + model.series()),
        turned_(held_.columns(), kHeld) {
    evaluator_.share(as_column(simulation.parameters));
    const ConstView probits =
        normals_.draw(simulation.draws, Purpose::kSimulatedInitial, model.states());
    for (int i = 0; i < model.states(); ++i) {
      const Marginal& initial = model.initial[i];
      state_[i][0] = simulation.draw_initial ? initial.value(probits[i][0]) : initial.mean;
    }
    if (simulation.draw_initial) {
      draw_initial_laws(state_, evaluator_, start, probits, 1);
    } else {
      // The mean of a count need be none of its values.
      for_initial_laws(evaluator_, start, 1, [&](int i, const Law& law, ConstView arguments) {
        const bool is_whole = law.is_discrete() && model.has_process();
        state_[i][0] = is_whole ? law.quantile(arguments, 0) : law.moments(arguments).mean;
      });
    }
    settle_states(state_, model, 1);
  }

  void advance(Row& row, const Draws& draws, const Worker& worker) {
    feedback_.fill_in(row);
    for (pace_.begin(row, state_, 1); !pace_.done();) {
      worker.stop_if_cancelled();
      const Step step = pace_.next(state_);
      const ConstView noise = normals_.draw(draws.for_step(step.index), Purpose::kSimulatedNoise,
                                            solver_.draws().total(step));
      solver_.advance_path(state_, step, noise.data);
    }
  }

  void record(const Row& row, const Draws& draws, int position) {
    const ConstView errors =
        normals_.draw(draws, Purpose::kSimulatedObservation, model_->signal.outputs);
    const ConstView series = observations_.draw(state_, errors, 1, row);
    feedback_.remember(row, series);
    double* const values = held_[position % kHeld];
    copy_block(as_column(values), state_, model_->states(), 1);
    copy_block(as_column(values + model_->states()), series, model_->series(), 1);
  }

  // Writes out the records from a multiple of kHeld up to `end`. Returns where the first that is
  // not finite lies, or else `end`.
  int flush(int end) {
    const int first = (end - 1) / kHeld * kHeld;
    const int count = end - first;
    kernels().transpose(turned_, held_, count, held_.columns());
    for (int i = 0; i < turned_.rows(); ++i) {
      std::copy_n(turned_[i], count, simulation_->columns[i] + first);
    }
    const double* const probe = probe_columns(probe_, turned_, turned_.rows(), count);
    const auto is_lost = [](double value) { return value != 0; };
    return first + static_cast<int>(std::find_if(probe, probe + count, is_lost) - probe);
  }

  // Records wait in a block, since one number for each of many columns would miss the cache.
  static constexpr int kHeld = 64;

 private:
  const Model* model_;
  const Simulation* simulation_;
  Evaluator evaluator_;
  Solver solver_;
  Pace pace_;
  Observations observations_;
  OwnSeries feedback_;
  PathNormals normals_;
  Matrix state_;
  Matrix held_;
  Matrix turned_;
  Matrix probe_;
};

}  // namespace

int simulate(const Model& model, const Table& table, const Simulation& simulation,
             const Worker& worker) {
  Path path(model, simulation, {table.input_values, table.times[0]});
  Row row;
  Draws draws = simulation.draws;
  for (int position = 0; position < table.rows; ++position) {
    table.read(position, row);
    draws.row = row.index;
    path.advance(row, draws, worker);
    path.record(row, draws, position);
    const int end = position + 1;
    if (end % Path::kHeld != 0 && end != table.rows) continue;
    if (const int done = path.flush(end); done < end) return done;
  }
  return table.rows;
}

}  // namespace nestedsmoother
