// A population as plain R vectors, and back.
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
  for (auto& particle : population.particles) {
    auto& ensemble = particle.ensemble;
    if (field == "parameters") visit(particle.parameters.data(), length(particle.parameters));
    if (field == "scores") visit(particle.scores.data(), length(particle.scores));
    if (field == "log_likelihoods") visit(&particle.log_likelihood, 1);
    if (field == "member_weights") visit(ensemble.weights.data(), ensemble.size());
    if (field == "members") visit_matrix(ensemble.members);
    if (field == "covariances") walk_covariances(ensemble.covariances, visit);
  }
}

constexpr std::array kFields{"weights",        "parameters", "scores",     "log_likelihoods",
                             "member_weights", "members",    "covariances"};

R_xlen_t count_numbers(const Population& population, const std::string& field) {
  R_xlen_t total = 0;
  walk(population, field, [&](const double* /*values*/, int count) { total += count; });
  return total;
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

void read_population(const Rcpp::List& state, Population& population) {
  for (const char* const field : kFields) {
    const Rcpp::NumericVector numbers = state[field];
    expect(numbers.size() == count_numbers(population, field), "filter state");
    const double* from = numbers.begin();
    walk(population, field, [&](double* values, int count) {
      std::copy_n(from, count, values);
      from += count;
    });
  }
}

}  // namespace nestedsmoother
