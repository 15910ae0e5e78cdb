// R's entry points for what is read from a filter's state. Only forecasts need the model.
#include "glue.h"
#include "parameter/summary.h"
#include "run/forecast.h"
#include "run/hindsight.h"
#include "run/sampler.h"

using namespace nestedsmoother;

namespace {

std::vector<Marginal> priors_of(const Population& population, const Rcpp::List& priors) {
  expect(priors.size() == length(population.particles[0].parameters), "priors");
  return read_marginals(priors);
}

// R's columns are the engine's rows.
View columns_of(Rcpp::NumericMatrix& matrix) { return {matrix.begin(), matrix.nrow()}; }

}  // namespace

// For each parameter, a column of its mean, its sd and its quantiles at `tail` from each end.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix engine_summarise(const Rcpp::List& state, const Rcpp::List& shape,
                                     const Rcpp::List& priors, double tail,
                                     double normal_quantile) {
  const Population population = sized_population(state, shape);
  ParameterSummary summary(priors_of(population, priors), shape["gaussian_scores"]);
  Rcpp::NumericMatrix result(4, static_cast<int>(priors.size()));
  for (int k = 0; k < result.ncol(); ++k) {
    summary.measure(population, k);
    result(0, k) = summary.mean();
    result(1, k) = summary.sd();
    result(2, k) = summary.quantile(tail, normal_quantile);
    result(3, k) = summary.quantile(1 - tail, -normal_quantile);
  }
  return result;
}

// A record for each time in the trail, from the oldest.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix engine_hindsight(const Rcpp::List& state, const Rcpp::List& shape) {
  const Population population = sized_population(state, shape);
  const Trail& trail = population.living().trail;
  Rcpp::NumericMatrix records(Hindsight::record_size(trail.shape), trail.depth());
  const std::atomic<bool> cancelled{false};
  if (trail.depth() > 0)
    Hindsight(1).record(population, trail.depth(), 1, records.begin(), Worker(0, cancelled));
  return records;
}

// [[Rcpp::export(rng = false)]]
Rcpp::List engine_sample(const Rcpp::List& state, const Rcpp::List& shape, const Rcpp::List& priors,
                         int groups, int per_group, bool paths, double seed) {
  const Population population = sized_population(state, shape);
  const Trail& trail = population.living().trail;
  expect(groups > 0 && per_group > 0 && (trail.kept() || !paths), "request for draws");
  const int count = groups * per_group;
  Rcpp::IntegerVector particles(groups);
  Rcpp::NumericMatrix parameters(static_cast<int>(priors.size()), groups);
  Rcpp::NumericMatrix states(trail.shape.states, count);
  Rcpp::NumericMatrix starts(paths ? trail.shape.states : 0, count);
  Rcpp::NumericMatrix past(paths ? trail.depth() * trail.shape.block_rows() : 0, count);
  draw_sample(population, priors_of(population, priors),
              {groups, per_group, paths, shape["gaussian_scores"], read_seed(seed)},
              {particles.begin(), columns_of(parameters), columns_of(states), columns_of(starts),
               columns_of(past)});
  using Rcpp::Named;
  return Rcpp::List::create(Named("particles") = particles, Named("parameters") = parameters,
                            Named("states") = states, Named("starts") = starts,
                            Named("paths") = past);
}

// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix engine_forecast(const Rcpp::List& model, const Rcpp::List& rows,
                                    Rcpp::NumericMatrix parameters, Rcpp::NumericMatrix states,
                                    double seed, int threads, const Rcpp::Function& poll) {
  const BoundModel bound(model);
  const Table table = read_table(rows, bound);
  const int groups = parameters.ncol();
  expect(parameters.nrow() == bound.parameters && states.nrow() == bound.model.states() &&
             groups > 0 && states.ncol() % groups == 0,
         "draws");
  const ForecastStart start{columns_of(parameters), columns_of(states), groups,
                            states.ncol() / groups, read_seed(seed)};
  Rcpp::NumericMatrix fields(kForecastFields * (bound.model.states() + table.series), table.rows);
  const View out{fields.begin(), kForecastFields};
  run_job(
      bound, threads, poll,
      [&](const Worker& worker) { forecast(bound.model, table, start, out, threads, worker); },
      [] {});
  return fields;
}
