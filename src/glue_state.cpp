// A population as plain R vectors, and back.
#include <numeric>

#include "glue.h"

namespace nestedsmoother {
namespace {

// Each covariance's lower triangle, row after row.
template <typename AnyCovariances, typename Visit>
void walk_covariances(AnyCovariances& covariances, const Visit& visit) {
  Matrix matrix;
  for (int member = 0; member < covariances.count(); ++member) {
    covariances.read(member, matrix);
    for (int i = 0; i < matrix.rows(); ++i) visit(matrix[i], i + 1);
    if constexpr (!std::is_const_v<AnyCovariances>) {
      for (int i = 0; i < matrix.rows(); ++i)
        copy_block(matrix.at(0, i), as_column(matrix[i]), i, 1);
      covariances.write(member, matrix);
    }
  }
}

// Calls visit(values, count) on each run of one field's numbers, in the order they are saved in.
template <typename AnyPopulation, typename Visit>
void walk(AnyPopulation& population, const std::string& field, const Visit& visit) {
  const auto visit_matrix = [&](auto& matrix) {
    for (int i = 0; i < matrix.rows(); ++i) visit(matrix[i], matrix.columns());
  };
  if (field == "weights") visit(population.weights.data(), population.size());
  if (field == "plane_errors") visit(&population.plane_errors, 1);
  for (auto& particle : population.particles) {
    auto& ensemble = particle.ensemble;
    if (field == "parameters") visit(particle.parameters.data(), length(particle.parameters));
    if (field == "scores") visit(particle.scores.data(), length(particle.scores));
    if (field == "log_likelihoods") visit(&particle.log_likelihood, 1);
    if (field == "inflations") visit(&ensemble.log_inflation, 1);
    if (field == "member_weights") visit(ensemble.weights.data(), ensemble.size());
    if (field == "trails") visit_matrix(ensemble.trail.rows);
    if (field == "kernels") visit(ensemble.trail.kernels.data(), length(ensemble.trail.kernels));
    if (field == "start_covariances") visit_matrix(ensemble.trail.start_covariance);
    if (field == "trail_lengths") visit(&ensemble.trail.pushed, 1);
    if (field == "members") visit_matrix(ensemble.members);
    if (field == "covariances") walk_covariances(ensemble.covariances, visit);
  }
}

constexpr std::array kFields{"weights",          "parameters",    "scores",      "log_likelihoods",
                             "member_weights",   "members",       "covariances", "inflations",
                             "plane_errors",     "trail_lengths", "trails",      "kernels",
                             "start_covariances"};

R_xlen_t count_numbers(const Population& population, const std::string& field) {
  R_xlen_t total = 0;
  walk(population, field, [&](const double* /*values*/, int count) { total += count; });
  return total;
}

void size_trails(const Rcpp::List& state, Population& population) {
  const Rcpp::NumericVector lengths = state["trail_lengths"];
  expect(lengths.size() == population.size(), "filter state");
  auto unclaimed = static_cast<double>(Rf_xlength(state["trails"]));
  for (int i = 0; i < population.size(); ++i) {
    Ensemble& ensemble = population.particles[i].ensemble;
    const TrailShape shape = ensemble.trail.shape;
    unclaimed -= std::min<double>(lengths[i], shape.lag) * shape.block_rows() * ensemble.size();
    expect(lengths[i] >= 0 && lengths[i] < 0x1p53 && unclaimed >= 0, "trail");
    ensemble.trail.reset(shape, ensemble.size(), lengths[i]);
  }
}

}  // namespace

Rcpp::List write_population(const Population& population) {
  Rcpp::List state;
  for (const char* const field : kFields) {
    Rcpp::NumericVector numbers(Rcpp::no_init(count_numbers(population, field)));
    double* to = numbers.begin();
    walk(population, field,
         [&](const double* values, int count) { to = std::copy_n(values, count, to); });
    state[field] = numbers;
  }
  return state;
}

Population sized_population(const Rcpp::List& state, const Rcpp::List& shape) {
  const auto count = [&](const char* name, int least) {
    const int value = shape[name];
    expect(value >= least, "shape of the filter state");
    return value;
  };
  const int particles = count("particles", 1);
  const int members = count("members", 1);
  const int gaussian = count("gaussian", 0);
  const int covariances = count("covariances", 0);
  // The sizes must be those of vectors that exist, before anything is allocated on their word.
  const auto each = [&](const char* field) { return Rf_xlength(state[field]) / particles; };
  const auto rows = static_cast<int>(each("members") / members);
  expect(each("weights") == 1 && rows >= count("states", std::max(gaussian, 1)) &&
             each("covariances") == covariances * triangle(gaussian) &&
             (covariances == members || covariances <= 1) && (covariances > 0) == (gaussian > 0),
         "filter state");
  Particle particle;
  particle.parameters.resize(each("parameters"));
  particle.scores = particle.parameters;
  particle.ensemble.members.reshape(rows, members);
  particle.ensemble.weights.equalise(members);
  particle.ensemble.trail.shape = read_trail_shape(shape);
  particle.ensemble.covariances.reset(covariances, gaussian);
  Population population{std::vector<Particle>(particles, particle), Weights(particles)};
  read_population(state, population);
  return population;
}

TrailShape read_trail_shape(const Rcpp::List& shape) {
  const TrailShape trail{shape["lag"], shape["states"], shape["first_smoothed"], shape["gaussian"]};
  expect(trail.lag >= 0 && trail.first_state >= 0 && trail.first_state < trail.states &&
             trail.gaussian >= 0 && trail.gaussian <= trail.states,
         "lag");
  return trail;
}

void read_population(const Rcpp::List& state, Population& population) {
  size_trails(state, population);
  for (const char* const field : kFields) {
    const Rcpp::NumericVector numbers = state[field];
    expect(numbers.size() == count_numbers(population, field), "filter state");
    const double* from = numbers.begin();
    walk(population, field, [&](double* values, int count) {
      std::copy_n(from, count, values);
      from += count;
    });
  }
  const auto sound = [](const Weights& weights) {
    const double* const end = weights.data() + weights.size();
    return std::all_of(weights.data(), end, [](double x) { return x >= 0; }) &&
           std::abs(std::accumulate(weights.data(), end, 0.0) - 1) < 1e-6;
  };
  expect(sound(population.weights), "weights");
  for (int i = 0; i < population.size(); ++i) {
    const Ensemble& ensemble = population.particles[i].ensemble;
    expect(sound(ensemble.weights), "weights");
    expect(population.weights[i] == 0 || ensemble.trail.pushed == population.living().trail.pushed,
           "trail");
  }
}

}  // namespace nestedsmoother
