#include "run/forecast.h"

#include <numeric>

#include "math/random.h"
#include "model/initial_states.h"
#include "observe/observations.h"
#include "run/own_series.h"
#include "solver/pace.h"

namespace nestedsmoother {
namespace {

// One worker's tools.
class Forecaster {
 public:
  explicit Forecaster(const Model* model)
      : evaluator_(*model), solver_(evaluator_), pace_(solver_), observations_(evaluator_) {}

  // Takes draws that share their parameters to a row, and writes their series below their states.
  void simulate(Matrix& values, const double* parameters, const Row& row, const Draws& draws,
                const Worker& worker) {
    const Model& model = evaluator_.model();
    const int count = values.columns();
    const auto normals = [&](const Draws& own, Purpose purpose, int rows, int first) -> ConstView {
      normals_.reshape(rows, count);
      own.normals(purpose, normals_, rows, count, 0, first);
      return normals_;
    };
    evaluator_.share(as_column(parameters));
    if (row.index == 0)
      start(values, normals(draws, Purpose::kSimulatedInitial, model.states(), 0), row);
    const StepDraws& needs = solver_.draws();
    for (pace_.begin(row, values, count); !pace_.done();) {
      worker.stop_if_cancelled();
      const Step step = pace_.next(values);
      solver_.advance_with_noise(values, count, step, [&](int stage) {
        return normals(draws.for_step(step.index), Purpose::kSimulatedNoise, needs.of(stage, step),
                       stage * padded(needs.inner));
      });
    }
    const ConstView errors =
        normals(draws, Purpose::kSimulatedObservation, model.signal.outputs, 0);
    copy_block(values.at(model.states(), 0), observations_.draw(values, errors, count, row),
               model.series(), count);
  }

  // Draws that have overflowed, or whose squares would, are left out.
  void summarise(const double* draws, int count, const Forecasts& out, int position, int place) {
    if (place >= out.first_kept) {
      std::copy_n(draws, count,
                  out.draws[position] + std::ptrdiff_t{place - out.first_kept} * count);
    }
    kept_.clear();
    std::copy_if(draws, draws + count, std::back_inserter(kept_),
                 [](double x) { return std::abs(x) < 1e150; });
    const int size = length(kept_);
    out.survivors[position][place] = size;
    if (size < 2) return;
    const double mean = std::accumulate(kept_.begin(), kept_.end(), 0.0) / size;
    double squares = 0;
    for (const double value : kept_) squares += (value - mean) * (value - mean);
    out.mean[position][place] = mean;
    out.sd[position][place] = std::sqrt(squares / (size - 1));
    const int tail = std::min(static_cast<int>(size * out.tail + 1e-9), (size - 1) / 2);
    std::nth_element(kept_.begin(), kept_.begin() + tail, kept_.end());
    out.lower[position][place] = kept_[tail];
    std::nth_element(kept_.begin(), kept_.end() - 1 - tail, kept_.end());
    out.upper[position][place] = kept_[size - 1 - tail];
  }

 private:
  void start(Matrix& states, ConstView probits, const Row& row) {
    const Model& model = evaluator_.model();
    for (int i = 0; i < model.states(); ++i) {
      for (int j = 0; j < states.columns(); ++j)
        states[i][j] = model.initial[i].value(probits[i][j]);
    }
    draw_initial_laws(states, evaluator_, row.start_moment(), probits, states.columns());
    settle_states(states, model, states.columns());
  }

  Evaluator evaluator_;
  Solver solver_;
  Pace pace_;
  Observations observations_;
  Matrix normals_;
  std::vector<double> kept_;
};

}  // namespace

void forecast(const Model& model, const Table& table, const ForecastStart& start,
              const Forecasts& out, int workers, const Worker& worker) {
  constexpr std::uint32_t kForecastAttempt = 0xFFFFFFFFU;  // far beyond any that a filter makes
  PerWorker<Forecaster> forecasters(workers, &model);
  Matrix all(model.states() + model.series(), start.groups * start.per_group);
  // A batch shares its inputs, so paths that read their own series go alone.
  const int size = OwnSeries::is_needed(model) ? 1 : start.per_group;
  std::vector<Matrix> batches(all.columns() / size, Matrix(all.rows(), size));
  std::vector<OwnSeries> feedbacks(batches.size(), OwnSeries(model));
  for (int draw = 0; draw < all.columns(); ++draw) {
    copy_block(batches[draw / size].at(0, draw % size), as_column(start.states[draw]),
               model.states(), 1);
  }
  for (Matrix& batch : batches) {
    if (model.rates.exists()) settle_states(batch, model, size);
  }
  Row row;
  for (int position = 0; position < table.rows; ++position) {
    table.read(position, row);
    const Draws draws{start.seed, row.index, 0, kForecastAttempt - start.stream};
    worker.for_each(length(batches), [&](int batch, const Worker& helper) {
      Row own = row;
      feedbacks[batch].fill_in(own);
      forecasters[helper].simulate(batches[batch], start.parameters[batch * size / start.per_group],
                                   own, draws.for_slot(batch), helper);
      feedbacks[batch].remember(own, batches[batch].at(model.states(), 0));
      copy_block(all.at(0, batch * size), batches[batch], all.rows(), size);
    });
    worker.for_each(all.rows(), [&](int i, const Worker& helper) {
      helper.stop_if_cancelled();
      forecasters[helper].summarise(all[i], all.columns(), out, position, i);
    });
  }
}

}  // namespace nestedsmoother
