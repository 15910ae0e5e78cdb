// A sweep of replay moves in pieces: the request that R spreads, and what a worker does with one.
#include "glue.h"

namespace nestedsmoother {
namespace {

Rcpp::List write_request(const Replay& replay, double seconds_a_row) {
  const Particles& particles = replay.particles;
  const int count = particles.outcomes.size();
  Rcpp::LogicalVector living(count);
  for (int slot = 0; slot < count; ++slot) living[slot] = particles.outcomes.alive(slot);
  using Rcpp::Named;
  return Rcpp::List::create(
      Named("parameters") = write_matrix(particles.parameters, particles.parameters.rows(), count),
      Named("living") = living, Named("place") = write_draws(particles.streams.draws),
      Named("shares_draws") = particles.streams.shared, Named("rows") = replay.last.index + 1.0,
      Named("together") = particles.state.group_size(), Named("seconds_a_row") = seconds_a_row);
}

}  // namespace

Dispatch offer_replays(const Rcpp::Function& spread, Errands& errands) {
  return offer<Replay>(
      errands, [](const Replay& replay) { return replay.last.index + 1.0; },
      [spread](const Replay& replay, double seconds_a_row) {
        const Rcpp::RObject pieces = spread(write_request(replay, seconds_a_row));
        if (pieces.isNULL()) return false;
        replay.particles.outcomes.log_likelihood.assign(replay.earlier.size(), kImpossible);
        for (const Rcpp::NumericVector piece : Rcpp::List(pieces)) read_replayed(piece, replay);
        return true;
      });
}

}  // namespace nestedsmoother

using namespace nestedsmoother;

// Replays the `living` particles of a request, through all the rows.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericVector engine_replay(const Rcpp::List& model, const Rcpp::List& settings,
                                  const Rcpp::List& request, const Rcpp::List& rows, int threads,
                                  SEXP poll) {
  const BoundModel bound(model);
  const FilterSettings filter_settings = read_filter_settings(settings, bound.model);
  const Table table = read_table(rows, bound.model);
  const Matrix parameters = read_matrix(request["parameters"]);
  const auto living = Rcpp::as<std::vector<bool>>(request["living"]);
  const int count = filter_settings.particles;
  expect(parameters.rows() == bound.model.parameters && parameters.columns() == count &&
             length(living) == count && table.first_index == 0 && table.rows > 0,
         "request for a replay");
  const Draws draws = read_draws(request["place"]);

  const int workers = bound.calls_r() ? 1 : threads;
  const auto filter = make_filter(bound.model, filter_settings, workers);
  const auto state = filter->make_state();
  Outcomes outcomes(count, bound.model);
  for (int slot = 0; slot < count; ++slot)
    outcomes.log_likelihood[slot] = living[slot] ? 0 : kImpossible;
  const Particles particles{*state, parameters, outcomes, {draws, request["shares_draws"]}};
  PaddedVector earlier(count);
  Row last;
  table.read(table.rows - 1, last);
  run_job(
      bound, workers, poll,
      [&](const Worker& worker) { filter->replay(particles, last, earlier, worker); }, [] {});
  return write_replayed({particles, last, earlier});
}
