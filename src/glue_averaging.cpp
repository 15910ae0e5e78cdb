// The effective slow equation, for R. Each function gives the `drift` and the `variance` of every
// state, of which those of the slow ones count.
#include "glue.h"
#include "solver/short_runs.h"

using namespace nestedsmoother;

// The positions of the states that have modes.
// [[Rcpp::export(rng = false)]]
std::vector<int> engine_homogenised_states(const Rcpp::List& description) {
  const BoundModel bound(description);
  std::vector<int> states;
  for (const AveragedState& own : bound.model.averaging.states) states.push_back(own.state + 1);
  return states;
}

// At each column of `states`.
// [[Rcpp::export(rng = false)]]
Rcpp::List engine_homogenise(const Rcpp::List& description, const Rcpp::NumericMatrix& states,
                             const std::vector<double>& parameters,
                             const std::vector<double>& inputs, double time) {
  const BoundModel bound(description);
  const Model& model = bound.model;
  check_point(model, states, parameters, inputs);
  expect(model.averaging.exists(), "fast states");
  const int count = states.ncol();
  const Matrix points = read_matrix(states);
  const Moment moment{inputs.data(), time};
  Evaluator evaluator(model);
  evaluator.share(as_column(parameters.data()));
  Homogeniser homogeniser(evaluator, model.averaging);
  Matrix drifts;
  MeanDrift(evaluator, homogeniser).evaluate(drifts, points, count, moment);
  homogeniser.expand(points, count, moment);
  Matrix variances;
  homogeniser.find_own_variances(variances, points, count, moment, 1);
  homogeniser.add_variances(variances, count);
  homogeniser.add_induced_drift(drifts, 1, points, count, moment,
                                std::numeric_limits<double>::infinity());
  using Rcpp::Named;
  return Rcpp::List::create(Named("drift") = write_matrix(drifts, model.states(), count),
                            Named("variance") = write_matrix(variances, model.states(), count));
}

// From one `state`, whose fast part moves a little in the time `step`. Once its copies have met and
// mixed, they make so many more runs. Gives the `means` of each, which have a copy in each column,
// their `duration`, and the `states` at their ends. There are none if the copies do not meet.
// [[Rcpp::export(rng = false)]]
Rcpp::List engine_short_runs(const Rcpp::List& description, const Rcpp::NumericMatrix& state,
                             const std::vector<double>& parameters,
                             const std::vector<double>& inputs, double time, double step,
                             int count) {
  constexpr int kMostSteps = 200'000;
  constexpr double kWantedMixing = 0.02;
  const BoundModel bound(description);
  const Model& model = bound.model;
  check_point(model, state, parameters, inputs);
  expect(model.is_adaptive() && model.slowest().first > 0 && state.ncol() == kLanes, "fast states");
  Evaluator evaluator(model);
  evaluator.share(as_column(parameters.data()));
  Solver solver(evaluator);
  ShortRuns runs(solver);
  runs.begin(read_matrix(state), {inputs.data(), time}, step);
  Rcpp::List means;
  Rcpp::List states;
  double duration = step;
  bool is_mixed = false;
  while (means.size() < count && runs.run(duration, is_mixed ? 10 * kMostSteps : kMostSteps)) {
    Rcpp::checkUserInterrupt();
    if (is_mixed) {
      means.push_back(write_matrix(runs.means(), model.states(), runs.means().columns()));
      states.push_back(write_matrix(runs.states(), model.states(), runs.states().columns()));
      continue;
    }
    is_mixed = runs.has_settled() && runs.mixing() < kWantedMixing;
    if (!is_mixed) duration *= 2;
  }
  using Rcpp::Named;
  return Rcpp::List::create(Named("means") = means, Named("states") = states,
                            Named("duration") = duration);
}
