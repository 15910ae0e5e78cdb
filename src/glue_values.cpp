// Plain values, to and from R.
#include "glue.h"

namespace nestedsmoother {

Matrix read_matrix(const Rcpp::NumericMatrix& values) {
  Matrix matrix(values.nrow(), values.ncol());
  for (int i = 0; i < values.nrow(); ++i) {
    for (int j = 0; j < values.ncol(); ++j) matrix[i][j] = values(i, j);
  }
  return matrix;
}

Rcpp::NumericMatrix write_matrix(ConstView values, int rows, int columns) {
  Rcpp::NumericMatrix matrix(rows, columns);
  for (int i = 0; i < rows; ++i) {
    for (int j = 0; j < columns; ++j) matrix(i, j) = values[i][j];
  }
  return matrix;
}

std::vector<Marginal> read_marginals(const Rcpp::List& marginals) {
  std::vector<Marginal> result;
  for (const Rcpp::List marginal : marginals) {
    result.push_back({Rcpp::as<std::vector<double>>(marginal["knots"]), marginal["lower"],
                      marginal["upper"], marginal["mean"], marginal["sd"]});
    expect(!result.back().knots.empty() && result.back().lower <= result.back().upper, "prior");
    if (!marginal.containsElementNamed("law")) continue;
    result.back().law = std::make_shared<ConditionalLaw>(
        read_conditional_law(marginal["law"], length(marginals), 0));
    result.back().depth = read_index(marginal["depth"], length(marginals) + 1);
  }
  return result;
}

std::vector<int> read_indices(SEXP values, int count) {
  std::vector<int> indices;
  if (Rf_isNull(values) != 0) return indices;
  for (const double value : Rcpp::as<std::vector<double>>(values))
    indices.push_back(read_index(value, count));
  return indices;
}

std::uint64_t read_seed(double seed) {
  expect(std::abs(seed) <= 0x1p53, "seed");
  return static_cast<std::uint64_t>(static_cast<std::int64_t>(seed));
}

Rcpp::NumericVector write_draws(const Draws& draws) {
  return {static_cast<double>(draws.seed >> 32U), static_cast<double>(draws.seed & 0xFFFFFFFFU),
          1.0 * draws.row, 1.0 * draws.step, 1.0 * draws.attempt};
}

Draws read_draws(const Rcpp::NumericVector& place) {
  expect(place.size() == 5, "place of the draws");
  const auto word = [&](int i) { return static_cast<std::uint32_t>(read_seed(place[i])); };
  return {std::uint64_t{word(0)} << 32U | word(1), word(2), word(3), word(4)};
}

View NamedResults::add_matrix(const char* name, int rows, int columns) {
  Rcpp::NumericMatrix matrix(Rcpp::no_init(rows, columns));
  std::fill(matrix.begin(), matrix.end(), NA_REAL);
  add(name, matrix);
  return {matrix.begin(), rows};
}

SmoothedEstimates NamedResults::add_smoothed(int states, int times, bool with_intervals) {
  return {add_matrix("smoothed_mean", states, times), add_matrix("smoothed_sd", states, times),
          add_matrix("path_ess", 1, times),
          with_intervals ? add_matrix("smoothed_lower", states, times) : View{},
          with_intervals ? add_matrix("smoothed_upper", states, times) : View{}};
}

Rcpp::List NamedResults::list() const {
  Rcpp::List values(values_.size());
  Rcpp::CharacterVector names(values_.size());
  for (int k = 0; k < length(values_); ++k) {
    names[k] = values_[k].first;
    values[k] = values_[k].second;
  }
  values.names() = names;
  return values;
}

}  // namespace nestedsmoother
