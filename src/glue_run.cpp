// R's entry points for filtering and simulating.
#include <future>

#include "glue.h"
#include "run/simulator.h"
#include "run/smoother.h"
#include "run/team.h"

namespace nestedsmoother {

const Worker& lone_worker() {
  static const std::atomic<bool> cancelled{false};
  static const Worker worker(0, cancelled);
  return worker;
}

void run_job(const BoundModel& bound, int threads, SEXP poll,
             const std::function<void(const Worker&)>& job, const std::function<void()>& undo,
             Errands* errands, const std::function<void()>& meanwhile) {
  if (meanwhile && (bound.calls_r() || Rf_isNull(poll) != 0)) meanwhile();
  if (bound.calls_r()) return job(lone_worker());
  std::atomic<bool> cancelled{false};
  if (Rf_isNull(poll) != 0) return run_with_team(1, cancelled, job);
  const Rcpp::Function check(poll);
  Errands none;
  Errands& own = errands == nullptr ? none : *errands;
  own.set_open(true);
  std::future<void> result = std::async(std::launch::async, [&] {
    const auto close = [](Errands* opened) { opened->set_open(false); };
    const std::unique_ptr<Errands, decltype(close)> closer(&own, close);
    run_with_team(threads, cancelled, job);
  });
  try {
    if (meanwhile) meanwhile();
    while (own.serve()) check();
  } catch (...) {
    cancelled = true;
    own.set_open(false);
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
        smoother(bound.model, layer_settings(settings),
                 read_filter_settings(settings["filter"], bound.model),
                 bound.calls_r() ? 1 : threads) {}

  LayerSettings layer_settings(const Rcpp::List& settings) {
    LayerSettings layer = read_layer_settings(settings["layer"], bound.model);
    if (settings.containsElementNamed("spread")) {
      layer.dispatch = offer_replays(settings["spread"], errands);
    }
    return layer;
  }

  BoundModel bound;
  Errands errands;
  Smoother smoother;
};

Records add_records(NamedResults& results, const Model& model, const LagShape& lag, int count,
                    bool gives_quantiles) {
  Rcpp::NumericMatrix diagnostics(kDiagnostics, count);
  Rcpp::rownames(diagnostics) =
      Rcpp::CharacterVector(kDiagnosticNames.begin(), kDiagnosticNames.end());
  results.add("diagnostics", diagnostics);
  return {{diagnostics.begin(), kDiagnostics},
          results.add_matrix("parameter_mean", model.parameters, count),
          results.add_matrix("parameter_sd", model.parameters, count),
          results.add_matrix("parameter_lower", model.parameters, count),
          results.add_matrix("parameter_upper", model.parameters, count),
          results.add_matrix("state_mean", model.states(), count),
          results.add_matrix("state_sd", model.states(), count),
          gives_quantiles ? results.add_matrix("state_lower", model.states(), count) : View{},
          gives_quantiles ? results.add_matrix("state_upper", model.states(), count) : View{},
          results.add_matrix("predicted_mean", model.series(), count),
          results.add_matrix("predicted_sd", model.series(), count),
          model.has_laws() ? results.add_matrix("residuals", model.series(), count) : View{},
          lag.lag > 0 ? results.add_smoothed(lag.block_rows(), count, gives_quantiles)
                      : SmoothedEstimates{},
          {},
          {},
          {}};
}

// `wanted` is NULL for none. Otherwise it has the moments that leave the lag, or NULL for them.
void add_quantities(NamedResults& results, Records& records, const Model& model, SEXP wanted,
                    int count) {
  if (Rf_isNull(wanted) != 0) return;
  const int size = kSummaryParts * model.quantities.outputs;
  records.quantities = results.add_matrix("quantities", size, count);
  SEXP moments = Rcpp::List(wanted)["lagged_moments"];
  if (Rf_isNull(moments) != 0) return;
  expect(TYPEOF(moments) == REALSXP && Rf_xlength(moments) == R_xlen_t{count} * (1 + model.inputs),
         "times inside the lag");
  records.lagged_moments = {REAL(moments), 1 + model.inputs};
  records.smoothed_quantities = results.add_matrix("smoothed_quantities", size, count);
}

}  // namespace
}  // namespace nestedsmoother

using namespace nestedsmoother;

// [[Rcpp::export(rng = false)]]
SEXP engine_open(const Rcpp::List& model, const Rcpp::List& settings, SEXP state, int threads) {
  Rcpp::XPtr<Engine> engine(new Engine(model, settings, threads));
  if (Rf_isNull(state) != 0) {
    engine->smoother.start(lone_worker());
  } else {
    read_population(state, engine->smoother.population());
  }
  return engine;
}

// R's collector cannot see the engine's memory, so it is freed as soon as a run ends.
// [[Rcpp::export(rng = false)]]
void engine_close(SEXP handle) { Rcpp::XPtr<Engine>(handle).release(); }

// [[Rcpp::export(rng = false)]]
Rcpp::List engine_state(SEXP handle) {
  return write_population(Rcpp::XPtr<Engine>(handle)->smoother.population());
}

// How many rows from the first, and how many of the latest, it may have to take in again.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericVector engine_memory(SEXP handle) {
  const Smoother& smoother = Rcpp::XPtr<Engine>(handle)->smoother;
  return Rcpp::NumericVector::create(Rcpp::Named("replayed") = smoother.rows_replayed(),
                                     Rcpp::Named("recalled") = smoother.rows_recalled());
}

// Takes in `count` rows after the past ones. R does `meanwhile` as it waits.
// [[Rcpp::export(rng = false)]]
Rcpp::List engine_run(SEXP handle, const Rcpp::List& rows, int count, SEXP quantities,
                      bool with_samples, SEXP poll, const Rcpp::Function& meanwhile) {
  Engine& engine = *Rcpp::XPtr<Engine>(handle);
  Smoother& smoother = engine.smoother;
  Table table = read_table(rows, engine.bound.model);
  expect(count > 0 && count <= table.rows - table.past, "number of rows");
  table.rows = table.past + count;
  expect(table.first_index == 0 || (table.first_index + table.past >= smoother.rows_replayed() &&
                                    table.past >= smoother.rows_recalled()),
         "rows to replay");
  NamedResults results;
  Records records =
      add_records(results, engine.bound.model, smoother.population().living_lags().shape, count,
                  smoother.gives_quantiles());
  add_quantities(results, records, engine.bound.model, quantities, count);
  std::vector<KeptSample> samples;
  if (with_samples) records.samples = &samples;
  int done = 0;
  run_job(
      engine.bound, smoother.workers(), poll,
      [&](const Worker& worker) { done = smoother.run(table, records, worker); },
      [&] { smoother.undo(); }, &engine.errands, [&] { meanwhile(); });
  Rcpp::List kept(samples.size());
  for (int k = 0; k < length(samples); ++k) {
    Rcpp::List sample = write_sample(samples[k].sample);
    sample.push_back(samples[k].rows, "rows");
    kept[k] = sample;
  }
  using Rcpp::Named;
  return Rcpp::List::create(Named("done") = done, Named("records") = results.list(),
                            Named("samples") = kept);
}

// A filter for each column of parameters, from the first row.
// [[Rcpp::export(rng = false)]]
Rcpp::List engine_trace(const Rcpp::List& model, const Rcpp::List& settings,
                        const Rcpp::NumericMatrix& parameters, const Rcpp::List& rows, double seed,
                        bool shares_draws, bool with_states, int threads, SEXP poll) {
  const BoundModel bound(model);
  const FilterSettings filter_settings = read_filter_settings(settings, bound.model);
  const Table table = read_table(rows, bound.model);
  const int count = filter_settings.particles;
  expect(parameters.nrow() == bound.model.parameters && parameters.ncol() == count, "parameters");
  const int workers = bound.calls_r() ? 1 : threads;
  const auto filter = make_filter(bound.model, filter_settings, workers);
  const auto state = filter->make_state();
  const Matrix values = read_matrix(parameters);
  Outcomes outcomes(count, bound.model);
  NamedResults results;
  Trace trace{results.add_matrix("log_likelihoods", count, table.rows), {}, {}};
  if (with_states) {
    trace.state_means = results.add_matrix("means", count * bound.model.states(), table.rows);
    trace.state_variances =
        results.add_matrix("variances", count * bound.model.states(), table.rows);
  }
  const Particles particles{*state, values, outcomes, {{read_seed(seed)}, shares_draws}};
  run_job(
      bound, workers, poll,
      [&](const Worker& worker) { filter->trace(particles, table, trace, worker); }, [] {});
  return results.list();
}

// [[Rcpp::export(rng = false)]]
Rcpp::List engine_simulate(const Rcpp::List& model, const Rcpp::List& rows,
                           const std::vector<double>& parameters, bool draw_initial, double seed,
                           int replicate, SEXP poll) {
  const BoundModel bound(model);
  const Table table = read_table(rows, bound.model);
  expect(length(parameters) == bound.model.parameters, "parameters");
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
