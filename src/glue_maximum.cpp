// R's entry points for the optimiser. Points are on the lines of the unknowns: see Landscape.
#include "glue.h"
#include "infer/maximum_search.h"
#include "target/group_target.h"

namespace nestedsmoother {
namespace {

Eigen::MatrixXd read_columns(SEXP values, int rows) {
  const Rcpp::NumericVector numbers(values);
  expect(rows > 0 && numbers.size() % rows == 0, "points");
  return Eigen::Map<const Eigen::MatrixXd>(numbers.begin(), rows, numbers.size() / rows);
}

Rcpp::NumericMatrix write_columns(const Eigen::MatrixXd& values) {
  return {static_cast<int>(values.rows()), static_cast<int>(values.cols()), values.data()};
}

std::optional<Surface> read_surface(SEXP given, int size) {
  if (Rf_isNull(given) != 0) return {};
  const Rcpp::List surface(given);
  const auto read = [&](const char* name, int columns) {
    Eigen::MatrixXd values = read_columns(surface[name], size);
    expect(values.cols() == columns, "surface");
    return values;
  };
  return Surface{read("centre", 1),      read("whitening", size), surface["height"],
                 read("slope", 1),       read("curvature", size), surface["radius"],
                 surface["stands_alone"]};
}

Rcpp::List write_summit(const Summit& summit, int climbs = 1) {
  using Rcpp::Named;
  return Rcpp::List::create(
      Named("point") =
          Rcpp::NumericVector(summit.point.data(), summit.point.data() + summit.point.size()),
      Named("root") = write_columns(summit.root), Named("height") = summit.height,
      Named("is_reached") = summit.is_reached, Named("climbs") = climbs);
}

// The landscape of all the groups' rows, with all that it needs.
struct Terrain {
  Terrain(const Rcpp::List& given, const FilterSettings& filter, const BoundModel& model,
          const std::vector<Marginal>& priors)
      : bound(&model),
        workers(model.calls_r() ? 1 : Rcpp::as<int>(given["threads"])),
        draws{read_seed(given["seed"])},
        target(model.model, filter, read_tables(given["groups"], model.model), workers),
        landscape(priors, target, draws, filter.steps_together ? filter.particles : 1,
                  read_surface(given["surface"], length(unknown_parameters(priors)))) {
    expect(length(priors) == model.model.parameters, "priors");
    target.use_all_rows();
  }
  Terrain(const Rcpp::List& given, const BoundModel& model)
      : Terrain(given, read_filter_settings(given["filter"], model.model), model,
                read_marginals(given["priors"])) {}

  void run(SEXP poll, const std::function<void(const Worker&)>& job) const {
    run_job(*bound, workers, poll, job, [] {});
  }

  const BoundModel* bound;
  int workers;
  Draws draws;
  GroupTarget target;
  Landscape landscape;
};

}  // namespace
}  // namespace nestedsmoother

using namespace nestedsmoother;

// From values to points or back, with a row for each of these priors.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix engine_rescale(const Rcpp::List& priors, const Rcpp::NumericVector& given,
                                   bool to_points) {
  const std::vector<Marginal> marginals = read_marginals(priors);
  const std::vector<int> unknown = unknown_parameters(marginals);
  Eigen::MatrixXd found = read_columns(given, length(unknown));
  for (int k = 0; k < found.rows(); ++k) {
    const LineScale scale(marginals[unknown[k]]);
    for (int j = 0; j < found.cols(); ++j)
      found(k, j) = to_points ? scale.place(found(k, j)) : scale.value(found(k, j));
  }
  return write_columns(found);
}

// [[Rcpp::export(rng = false)]]
Rcpp::NumericVector engine_heights(const Rcpp::List& model, const Rcpp::List& given,
                                   const Rcpp::NumericVector& points, SEXP poll) {
  const BoundModel bound(model);
  Terrain terrain(given, bound);
  const Eigen::MatrixXd columns = read_columns(points, terrain.landscape.size());
  Eigen::VectorXd heights;
  terrain.run(poll,
              [&](const Worker& worker) { heights = terrain.landscape.heights(columns, worker); });
  return {heights.data(), heights.data() + heights.size()};
}

// Each start has a `point`, the positions that are `held`, and a `root` that may be empty.
// [[Rcpp::export(rng = false)]]
Rcpp::List engine_climb(const Rcpp::List& model, const Rcpp::List& given, const Rcpp::List& starts,
                        bool is_precise, SEXP poll) {
  const BoundModel bound(model);
  Terrain terrain(given, bound);
  const int size = terrain.landscape.size();
  std::vector<Summit> summits;
  for (const Rcpp::List start : starts) {
    expect(Rf_length(start["point"]) == size, "start");
    summits.push_back({read_columns(start["point"], size), Held::Constant(size, false),
                       read_columns(start["root"], size)});
    for (const int k : read_indices(start["held"], size)) summits.back().held[k] = true;
  }
  terrain.run(
      poll, [&](const Worker& worker) { climb(summits, terrain.landscape, {is_precise}, worker); });
  Rcpp::List found(length(summits));
  for (int k = 0; k < length(summits); ++k) found[k] = write_summit(summits[k]);
  return found;
}

// [[Rcpp::export(rng = false)]]
Rcpp::List engine_search(const Rcpp::List& model, const Rcpp::List& given,
                         const Rcpp::NumericVector& hints, SEXP poll) {
  const BoundModel bound(model);
  Terrain terrain(given, bound);
  const Eigen::MatrixXd starts = read_columns(hints, terrain.landscape.size());
  SearchResult result;
  terrain.run(poll, [&](const Worker& worker) {
    result = search_maxima(terrain.landscape, starts, terrain.draws, worker);
  });
  Rcpp::List maxima(length(result.maxima));
  for (int k = 0; k < maxima.size(); ++k)
    maxima[k] = write_summit(result.maxima[k].summit, result.maxima[k].climbs);
  return Rcpp::List::create(Rcpp::Named("maxima") = maxima, Rcpp::Named("climbs") = result.climbs);
}
