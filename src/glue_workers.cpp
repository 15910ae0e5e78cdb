// A sweep of replay moves in pieces: the request that R spreads, and what a worker does with one.
#include <chrono>

#include "glue.h"

namespace nestedsmoother {
namespace {

Rcpp::List write_request(const Replay& replay, double seconds_a_row) {
  const Particles& particles = replay.particles;
  const Draws& draws = particles.streams.draws;
  const int count = particles.outcomes.size();
  Rcpp::LogicalVector living(count);
  for (int slot = 0; slot < count; ++slot) living[slot] = particles.outcomes.alive(slot);
  // A double holds only half of the seed.
  const std::vector<double> place{
      static_cast<double>(draws.seed >> 32U), static_cast<double>(draws.seed & 0xFFFFFFFFU),
      static_cast<double>(draws.step), static_cast<double>(draws.attempt)};
  using Rcpp::Named;
  return Rcpp::List::create(
      Named("parameters") = write_matrix(particles.parameters, particles.parameters.rows(), count),
      Named("living") = living, Named("place") = place,
      Named("shares_draws") = particles.streams.shared, Named("rows") = replay.last.index + 1.0,
      Named("together") = particles.state.group_size(), Named("seconds_a_row") = seconds_a_row);
}

}  // namespace

Dispatch offer_replays(const Rcpp::Function& spread, Errands& errands) {
  // Of the last replay that was done here.
  const auto seconds_a_row = std::make_shared<double>(NA_REAL);
  return
      [spread, &errands, seconds_a_row](const Replay& replay, const std::function<void()>& here) {
        bool is_done = false;
        errands.ask([&] {
          const Rcpp::RObject pieces = spread(write_request(replay, *seconds_a_row));
          if (pieces.isNULL()) return;
          replay.particles.outcomes.log_likelihood.assign(replay.earlier.size(), kImpossible);
          for (const Rcpp::NumericVector piece : Rcpp::List(pieces)) read_replayed(piece, replay);
          is_done = true;
        });
        if (is_done) return;
        const auto started = std::chrono::steady_clock::now();
        here();
        const std::chrono::duration<double> seconds = std::chrono::steady_clock::now() - started;
        *seconds_a_row = seconds.count() / (replay.last.index + 1);
      };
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
  const auto place = Rcpp::as<std::vector<double>>(request["place"]);
  const int count = filter_settings.particles;
  expect(parameters.rows() == bound.model.parameters && parameters.columns() == count &&
             length(living) == count && length(place) == 4 && table.first_index == 0 &&
             table.rows > 0,
         "request for a replay");
  const auto word = [&](int i) { return static_cast<std::uint32_t>(place[i]); };
  const Draws draws{std::uint64_t{word(0)} << 32U | word(1), 0, word(2), word(3)};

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
