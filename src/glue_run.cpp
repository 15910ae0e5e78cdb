// R's entry points for filtering and simulating.
#include <chrono>
#include <future>

#include "glue.h"
#include "model/simulator.h"
#include "run/smoother.h"
#include "run/team.h"

namespace nestedsmoother {

void run_job(const BoundModel& bound, int threads, const Rcpp::Function& poll,
             const std::function<void(const Worker&)>& job, const std::function<void()>& undo) {
  std::atomic<bool> cancelled{false};
  if (bound.calls_r()) {
    job(Worker(0, cancelled));
    return;
  }
  std::future<void> result =
      std::async(std::launch::async, [&] { run_with_team(threads, cancelled, job); });
  try {
    while (result.wait_for(std::chrono::milliseconds(50)) != std::future_status::ready) poll();
  } catch (...) {
    cancelled = true;
    try {
      result.get();
      undo();
    } catch (const std::exception&) {
      // The job gave up by itself, and the interrupt is the news.
    }
    throw;
  }
  result.get();
}

namespace {

struct Engine {
  Engine(const Rcpp::List& model, const Rcpp::List& settings, int threads)
      : bound(model),
        smoother(bound.model, read_settings(settings, bound), bound.calls_r() ? 1 : threads) {}

  BoundModel bound;
  Smoother smoother;
};

Rcpp::NumericMatrix missing_matrix(int rows, int columns) {
  Rcpp::NumericMatrix matrix(Rcpp::no_init(rows, columns));
  std::fill(matrix.begin(), matrix.end(), NA_REAL);
  return matrix;
}

}  // namespace
}  // namespace nestedsmoother

using namespace nestedsmoother;

// [[Rcpp::export(rng = false)]]
SEXP engine_open(const Rcpp::List& model, const Rcpp::List& settings, SEXP state, int threads) {
  Rcpp::XPtr<Engine> engine(new Engine(model, settings, threads));
  if (Rf_isNull(state) == 0) read_population(state, engine->smoother.population());
  return engine;
}

// R's collector cannot see the engine's memory, so it is freed as soon as a run ends.
// [[Rcpp::export(rng = false)]]
void engine_close(SEXP handle) { Rcpp::XPtr<Engine>(handle).release(); }

// [[Rcpp::export(rng = false)]]
Rcpp::List engine_state(SEXP handle) {
  return write_population(Rcpp::XPtr<Engine>(handle)->smoother.population());
}

// [[Rcpp::export(rng = false)]]
Rcpp::List engine_run(SEXP handle, const Rcpp::List& rows, const Rcpp::Function& poll) {
  Engine& engine = *Rcpp::XPtr<Engine>(handle);
  Smoother& smoother = engine.smoother;
  const Table table = read_table(rows, engine.bound);
  const int count = table.rows - table.past;
  expect(table.first_index == 0 || table.first_index >= smoother.rows_replayed(), "rows to replay");
  Rcpp::NumericMatrix diagnostics = missing_matrix(kDiagnostics, count);
  Rcpp::NumericMatrix parameters = missing_matrix(4 * engine.bound.parameters, count);
  Rcpp::NumericMatrix states = missing_matrix(2 * smoother.model().states(), count);
  Rcpp::NumericMatrix predictions = missing_matrix(2 * table.series, count);
  const TrailShape& trail = smoother.population().living().trail.shape;
  Rcpp::NumericMatrix smoothed =
      missing_matrix(trail.lag > 0 ? Hindsight::record_size(trail) : 0, count);
  const Records records{diagnostics.begin(), parameters.begin(), states.begin(),
                        predictions.begin(), smoothed.begin()};
  int done = 0;
  run_job(
      engine.bound, smoother.workers(), poll,
      [&](const Worker& worker) { done = smoother.run(table, records, worker); },
      [&] { smoother.undo(); });
  using Rcpp::Named;
  return Rcpp::List::create(Named("done") = done, Named("diagnostics") = diagnostics,
                            Named("parameters") = parameters, Named("states") = states,
                            Named("predictions") = predictions, Named("smoothed") = smoothed,
                            Named("rows_replayed") = smoother.rows_replayed());
}

// [[Rcpp::export(rng = false)]]
Rcpp::List engine_simulate(const Rcpp::List& model, const Rcpp::List& rows,
                           const std::vector<double>& parameters, bool draw_initial, double seed,
                           int replicate, const Rcpp::Function& poll) {
  const BoundModel bound(model);
  const Table table = read_table(rows, bound);
  expect(length(parameters) == bound.parameters, "parameters");
  Rcpp::List columns(bound.model.states() + table.series);
  std::vector<double*> values;
  for (auto column : columns) {
    Rcpp::NumericVector numbers(Rcpp::no_init(table.rows));
    column = numbers;
    values.push_back(numbers.begin());
  }
  const Simulation simulation{parameters.data(), draw_initial,
                              Draws{read_seed(seed)}.for_slot(replicate), values.data()};
  int done = 0;
  run_job(
      bound, 1, poll,
      [&](const Worker& worker) { done = simulate(bound.model, table, simulation, worker); },
      [] {});
  using Rcpp::Named;
  return Rcpp::List::create(Named("done") = done, Named("columns") = columns);
}
