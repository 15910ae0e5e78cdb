// R's entry points for the likelihood of groups, and for the sampler over it. A single series is
// one group.
#include <numeric>

#include "glue.h"
#include "infer/smc_sampler.h"
#include "infer/summary.h"
#include "target/group_target.h"

namespace nestedsmoother {

std::vector<Table> read_tables(const Rcpp::List& groups, const Model& model) {
  std::vector<Table> tables;
  for (SEXP rows : groups)
    tables.push_back(Rf_isNull(rows) != 0 ? Table{} : read_table(rows, model));
  return tables;
}

namespace {

// Offers each request to an R function, which gives NULL or the values, a part a row.
PartsDispatch offer_parts(const Rcpp::Function& spread, Errands& errands) {
  return offer<PartsRequest>(
      errands,
      [](const PartsRequest& request) {
        return std::accumulate(request.parts.begin(), request.parts.end(), 0.0,
                               [](double sum, GroupRows part) { return sum + part.rows; });
      },
      [spread](const PartsRequest& request, double seconds_a_row) {
        Rcpp::IntegerMatrix parts(2, length(request.parts));
        for (int k = 0; k < parts.ncol(); ++k) {
          parts(0, k) = request.parts[k].group + 1;
          parts(1, k) = request.parts[k].rows;
        }
        const Matrix& parameters = request.parameters;
        using Rcpp::Named;
        const Rcpp::RObject values = spread(Rcpp::List::create(
            Named("parts") = parts, Named("place") = write_draws(request.draws),
            Named("parameters") = write_matrix(parameters, parameters.rows(), parameters.columns()),
            Named("groups") = request.groups, Named("seconds_a_row") = seconds_a_row));
        if (values.isNULL()) return false;
        const Matrix given = read_matrix(Rcpp::NumericMatrix(values));
        expect(given.rows() == parts.ncol() && given.columns() == parameters.columns(),
               "result of a worker");
        request.values = given;
        return true;
      });
}

// The sampler over groups, with all that it needs.
struct GroupRun {
  GroupRun(const Rcpp::List& model, const Rcpp::List& settings, const Rcpp::List& groups,
           int threads)
      : bound(model),
        layer(read_layer_settings(settings["layer"], bound.model)),
        tables(read_tables(groups, bound.model)),
        workers(bound.calls_r() ? 1 : threads),
        target(bound.model, read_filter_settings(settings["filter"], bound.model), tables, workers,
               settings.containsElementNamed("spread") ? offer_parts(settings["spread"], errands)
                                                       : nullptr),
        sampler(layer.priors, layer.particles, layer.ess_threshold, layer.seed) {}

  void start(SEXP poll, const std::function<void(const Worker&)>& job) {
    run_job(
        bound, workers, poll, job, [] {}, &errands);
  }

  BoundModel bound;
  LayerSettings layer;
  std::vector<Table> tables;
  int workers;
  Errands errands;
  GroupTarget target;
  SmcSampler sampler;
};

}  // namespace
}  // namespace nestedsmoother

using namespace nestedsmoother;

// The request's `parts` have a column each: a group, and how many of its rows. Only those groups
// need be in `groups`. With `with_draws`, it also draws the parameters that vary between them.
// [[Rcpp::export(rng = false)]]
Rcpp::List engine_likelihoods(const Rcpp::List& model, const Rcpp::List& settings,
                              const Rcpp::List& groups, const Rcpp::List& request, bool with_draws,
                              int threads, SEXP poll) {
  const BoundModel bound(model);
  const std::vector<Table> tables = read_tables(groups, bound.model);
  const Matrix parameters = read_matrix(request["parameters"]);
  expect(parameters.rows() == bound.model.parameters && parameters.columns() > 0, "parameters");
  const Rcpp::IntegerMatrix given = request["parts"];
  std::vector<GroupRows> parts;
  for (int k = 0; k < given.ncol(); ++k) {
    parts.push_back({given(0, k) - 1, given(1, k)});
    expect(given(0, k) >= 1 && given(0, k) <= length(tables) && given(1, k) >= 1 &&
               given(1, k) <= tables[parts[k].group].rows,
           "groups");
  }
  const int workers = bound.calls_r() ? 1 : threads;
  GroupTarget target(bound.model, read_filter_settings(settings, bound.model), tables, workers);
  Matrix values(length(parts), parameters.columns());
  Matrix drawn(with_draws ? length(parts) * length(bound.model.varying_laws) : 0, values.columns());
  drawn.fill(NA_REAL);
  const PartsRequest wanted{parts,
                            parameters,
                            read_draws(request["place"]),
                            request["groups"],
                            values,
                            with_draws ? &drawn : nullptr};
  run_job(
      bound, workers, poll, [&](const Worker& worker) { target.evaluate_parts(wanted, worker); },
      [] {});
  using Rcpp::Named;
  return Rcpp::List::create(Named("values") = write_matrix(values, values.rows(), values.columns()),
                            Named("drawn") = write_matrix(drawn, drawn.rows(), drawn.columns()));
}

// Takes a sample, or with NULL one from the prior, through pieces of data. Column k of `rows` says
// how many rows of each group it has seen before piece k, and so column k + 1 how many after it.
// Gives the new `sample`, how many pieces were `done`, and the parameters' `summaries` after each.
// [[Rcpp::export(rng = false)]]
Rcpp::List engine_sample_groups(const Rcpp::List& model, const Rcpp::List& settings,
                                const Rcpp::List& groups, SEXP state,
                                const Rcpp::IntegerMatrix& rows, int first_piece, int threads,
                                SEXP poll) {
  GroupRun run(model, settings, groups, threads);
  const LayerSettings& layer = run.layer;
  const std::vector<Table>& tables = run.tables;
  GroupTarget& target = run.target;
  std::vector<std::vector<int>> seen;
  for (int k = 0; k < rows.ncol(); ++k) {
    seen.emplace_back(rows.column(k).begin(), rows.column(k).end());
    expect(
        std::equal(tables.begin(), tables.end(), seen[k].begin(), seen[k].end(),
                   [](const Table& table, int count) { return count >= 0 && count <= table.rows; }),
        "groups");
  }
  const int count = run.bound.model.parameters;
  Sample sample(layer.particles, count);
  if (Rf_isNull(state) != 0) {
    sample.draw_probits(layer.seed);
    sample.set_parameters(layer.priors);
  } else {
    read_sample(state, sample);
  }
  NamedResults results;
  const View summaries = results.add_matrix("summaries", 4 * count, rows.ncol() - 1);
  int done = 0;
  const auto take_pieces = [&](const Worker& worker) {
    ParameterSummary summary(layer.priors);
    LogLikelihoods found(layer.particles);
    for (; done + 1 < length(seen); ++done) {
      const std::vector<int>& after = seen[done + 1];
      const Piece piece{static_cast<std::uint32_t>(first_piece + done),
                        std::accumulate(after.begin(), after.end(), 0.0)};
      target.set_rows(seen[done], after);
      const Draws draws{layer.seed, piece.index};
      // A sample may come without its likelihoods.
      if (std::isnan(sample.log_likelihoods[0])) {
        target.evaluate(sample.parameters, draws, found, worker);
        sample.log_likelihoods = found.earlier;
      } else {
        target.evaluate_newest(sample.parameters, draws, found, worker);
      }
      if (!run.sampler.take_in(sample, found.newest, piece, target, worker).is_possible) return;
      const View out{summaries[done], count};
      summary.of_sample(sample.parameters, sample.weights, kCentral95,
                        {out[0], out[1], out[2], out[3]});
    }
  };
  run.start(poll, take_pieces);
  results.add("sample", write_sample(sample));
  results.add("done", Rcpp::wrap(done));
  return results.list();
}

// Weights a sample of all the groups' rows by another likelihood. NULL if that leaves no particle.
// [[Rcpp::export(rng = false)]]
SEXP engine_correct_groups(const Rcpp::List& model, const Rcpp::List& settings,
                           const Rcpp::List& groups, const Rcpp::List& state, int threads,
                           SEXP poll) {
  // No piece of data has so high a number.
  constexpr Piece kPiece{1U << 29U, 0};
  GroupRun run(model, settings, groups, threads);
  Sample sample(run.layer.particles, run.bound.model.parameters);
  read_sample(state, sample);
  run.target.use_all_rows();
  bool is_possible = false;
  run.start(poll, [&](const Worker& worker) {
    LogLikelihoods found(sample.size());
    run.target.evaluate(sample.parameters, {run.layer.seed, kPiece.index}, found, worker);
    for (int i = 0; i < sample.size(); ++i) found.earlier[i] -= sample.log_likelihoods[i];
    is_possible =
        run.sampler.correct(sample, found.earlier, nullptr, false, kPiece, run.target, worker)
            .is_possible;
  });
  return is_possible ? Rcpp::wrap(write_sample(sample)) : R_NilValue;
}
