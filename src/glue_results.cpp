// R's entry points for what is read from a filter's state. Most need no model.
#include "glue.h"
#include "infer/summary.h"
#include "run/forecast.h"
#include "run/posterior_draws.h"
#include "run/quantity_summary.h"

using namespace nestedsmoother;

namespace {

std::vector<Marginal> priors_of(const Population& population, const Rcpp::List& priors) {
  expect(priors.size() == population.parameters.rows(), "priors");
  std::vector<Marginal> marginals = read_marginals(priors);
  expect(!population.has_neighbours() ||
             length(unknown_parameters(marginals)) == population.neighbourhood.size(),
         "priors");
  return marginals;
}

// R's columns are the engine's rows.
View columns_of(Rcpp::NumericMatrix& matrix) { return {matrix.begin(), matrix.nrow()}; }

}  // namespace

// Intervals leave out `tail` at each end, whose standard normal quantile is `probit`.
// [[Rcpp::export(rng = false)]]
Rcpp::List engine_summarise(const Rcpp::List& state, const Rcpp::List& shape,
                            const Rcpp::List& priors, double tail, double probit) {
  const Population population = sized_population(state, shape);
  const std::vector<Marginal> marginals = priors_of(population, priors);
  NamedResults results;
  const auto add = [&](const char* name) {
    Rcpp::NumericVector values(priors.size());
    results.add(name, values);
    return values.begin();
  };
  const Estimates estimates{add("mean"), add("sd"), add("lower"), add("upper")};
  ParameterSummary summary(marginals);
  if (shape["gaussian_probits"]) {
    summary.of_gaussian(population, {tail, probit}, estimates);
  } else {
    summary.of_sample(population.parameters, population.weights, {tail, probit}, estimates);
  }
  return results.list();
}

// The posterior mean and variance of every state.
// [[Rcpp::export(rng = false)]]
Rcpp::List engine_state_moments(const Rcpp::List& description, const Rcpp::List& state,
                                const Rcpp::List& shape) {
  const BoundModel bound(description);
  const int states = bound.model.states();
  expect(Rcpp::as<int>(shape["states"]) == states, "shape of the filter state");
  const Population population = sized_population(state, shape);
  Outcomes outcomes(population.size(), bound.model);
  for (int slot = 0; slot < population.size(); ++slot) population.states->summarise(slot, outcomes);
  Rcpp::NumericVector mean(states);
  Rcpp::NumericVector variance(states);
  population.mix(mean.begin(), variance.begin(), outcomes.state_mean, outcomes.state_variance,
                 states);
  return Rcpp::List::create(Rcpp::Named("mean") = mean, Rcpp::Named("variance") = variance);
}

// A column for each time inside the lag, from the oldest.
// [[Rcpp::export(rng = false)]]
Rcpp::List engine_smoothed(const Rcpp::List& state, const Rcpp::List& shape) {
  const Population population = sized_population(state, shape);
  const LaggedStates& lagged = population.living_lags();
  NamedResults results;
  const SmoothedEstimates out =
      results.add_smoothed(lagged.shape.block_rows(), lagged.depth(), shape["quantiles"]);
  if (lagged.depth() > 0)
    SmoothedSummary().write(population, lagged.depth(), 1, out, lone_worker());
  return results.list();
}

// The same for the model's quantities. Each time has a column of `moments`.
// [[Rcpp::export(rng = false)]]
Rcpp::List engine_smoothed_quantities(const Rcpp::List& description, const Rcpp::List& state,
                                      const Rcpp::List& shape, const Rcpp::List& priors,
                                      Rcpp::NumericMatrix moments, SEXP poll) {
  const BoundModel bound(description);
  const Model& model = bound.model;
  const Population population = sized_population(state, shape);
  const std::vector<Marginal> marginals = priors_of(population, priors);
  const LaggedStates& lagged = population.living_lags();
  expect(lagged.shape.states == model.states() && length(marginals) == model.parameters &&
             moments.ncol() == lagged.depth() && moments.nrow() == 1 + model.inputs,
         "times inside the lag");
  NamedResults results;
  const View out = results.add_matrix("smoothed_quantities",
                                      kSummaryParts * model.quantities.outputs, lagged.depth());
  QuantitySummary summary(model, marginals, shape["gaussian_probits"], population.size(),
                          shape["members"]);
  const ConstView times = columns_of(moments);
  run_job(
      bound, 1, poll,
      [&](const Worker& /*worker*/) { summary.write(population, lagged.depth(), 1, times, out); },
      [] {});
  return results.list();
}

// [[Rcpp::export(rng = false)]]
Rcpp::List engine_sample(const Rcpp::List& state, const Rcpp::List& shape, const Rcpp::List& priors,
                         int groups, int per_group, bool paths, double seed, int stream) {
  const Population population = sized_population(state, shape);
  const LaggedStates& lagged = population.living_lags();
  expect(groups > 0 && per_group > 0 && (lagged.kept() || !paths), "request for draws");
  const int count = groups * per_group;
  NamedResults results;
  Rcpp::IntegerVector particles(groups);
  results.add("particles", particles);
  const PosteriorDraws sample{
      particles.begin(), results.add_matrix("parameters", population.parameters.rows(), groups),
      results.add_matrix("states", lagged.shape.states, count),
      results.add_matrix("starts", paths ? lagged.shape.states : 0, count),
      results.add_matrix("paths", paths ? lagged.depth() * lagged.shape.block_rows() : 0, count)};
  draw_from_posterior(population, priors_of(population, priors),
                      {groups, per_group, paths, shape["gaussian_probits"], read_seed(seed),
                       static_cast<std::uint32_t>(stream)},
                      sample);
  return results.list();
}

// `wanted` has the `seed` and its `stream`, the `tail` of an interval, and how many of the last
// quantities to give the draws of, in `kept`.
// [[Rcpp::export(rng = false)]]
Rcpp::List engine_forecast(const Rcpp::List& description, const Rcpp::List& rows,
                           Rcpp::NumericMatrix parameters, Rcpp::NumericMatrix states,
                           const Rcpp::List& wanted, int threads, const Rcpp::Function& poll) {
  const BoundModel bound(description);
  const Model& model = bound.model;
  const Table table = read_table(rows, model);
  const int groups = parameters.ncol();
  expect(parameters.nrow() == model.parameters && states.nrow() == model.states() && groups > 0 &&
             states.ncol() % groups == 0,
         "draws");
  const int quantities = model.states() + model.series();
  const int kept = wanted["kept"];
  const double tail = wanted["tail"];
  expect(kept >= 0 && kept <= quantities && tail >= 0 && tail <= 0.5 &&
             static_cast<double>(kept) * states.ncol() <= std::numeric_limits<int>::max(),
         "forecast");
  const ForecastStart start{
      columns_of(parameters), columns_of(states),        groups,
      states.ncol() / groups, read_seed(wanted["seed"]), Rcpp::as<std::uint32_t>(wanted["stream"])};
  NamedResults results;
  const auto add = [&](const char* name) {
    return results.add_matrix(name, quantities, table.rows);
  };
  const Forecasts out{add("mean"),
                      add("sd"),
                      add("lower"),
                      add("upper"),
                      add("survivors"),
                      tail,
                      results.add_matrix("draws", kept * states.ncol(), table.rows),
                      quantities - kept};
  run_job(
      bound, threads, poll,
      [&](const Worker& worker) { forecast(model, table, start, out, threads, worker); }, [] {});
  return results.list();
}
