// What R does with the records of a run, in loops that would cost it several copies of them.
#include "glue.h"
#include "math/packing.h"

using namespace nestedsmoother;

// Some rows and columns of each matrix, one under another, in one copy where R would make three.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix engine_stack(const Rcpp::List& matrices, const std::vector<int>& rows,
                                 const std::vector<int>& columns) {
  Rcpp::NumericMatrix result(Rcpp::no_init(length(matrices) * length(rows), length(columns)));
  for (int k = 0; k < length(matrices); ++k) {
    const Rcpp::NumericMatrix matrix = matrices[k];
    const auto are_within = [](const std::vector<int>& places, int count) {
      return std::all_of(places.begin(), places.end(),
                         [&](int at) { return at >= 1 && at <= count; });
    };
    expect(are_within(rows, matrix.nrow()) && are_within(columns, matrix.ncol()), "history");
    const ConstView from{matrix.begin(), matrix.nrow()};
    for (int j = 0; j < length(columns); ++j) {
      std::transform(rows.begin(), rows.end(),
                     View{result.begin(), result.nrow()}[j] + k * length(rows),
                     [&](int row) { return from[columns[j] - 1][row - 1]; });
    }
  }
  return result;
}

// Adds each column in turn to sums that first fade by its factor. Unlike sum(), this rounds alike
// however the columns are cut into calls.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericVector engine_accumulate(const Rcpp::NumericVector& sums,
                                      const Rcpp::NumericMatrix& added,
                                      const Rcpp::NumericVector& fading) {
  expect(added.nrow() == sums.size() && added.ncol() == fading.size(), "sums");
  Rcpp::NumericVector result = Rcpp::clone(sums);
  for (int j = 0; j < added.ncol(); ++j) {
    for (int i = 0; i < added.nrow(); ++i) result[i] = fading[j] * result[i] + added(i, j);
  }
  return result;
}

// Adds rows of residuals to sums that have a column for each series: its last residual, the
// products of neighbouring ones, their squares and their number.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix engine_add_residuals(const Rcpp::NumericMatrix& sums,
                                         const Rcpp::NumericMatrix& residuals) {
  // So that an outlier and its aftermath count for little.
  constexpr double kLargest = 4;
  expect(sums.nrow() == 4 && sums.ncol() == residuals.nrow(), "sums");
  Rcpp::NumericMatrix result = Rcpp::clone(sums);
  for (int j = 0, rows = residuals.ncol(); j < rows; ++j) {
    for (int i = 0; i < residuals.nrow(); ++i) {
      if (std::isnan(residuals(i, j))) continue;
      const double residual = std::clamp<double>(residuals(i, j), -kLargest, kLargest);
      result(1, i) += result(0, i) * residual;
      result(2, i) += residual * residual;
      result(3, i) += 1;
      result(0, i) = residual;
    }
  }
  return result;
}

// See new_digest(). The sums are of the times, the values and the inputs, and then of their sizes.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericVector engine_digest(const Rcpp::NumericVector& sums,
                                  const Rcpp::NumericVector& stamps,
                                  const Rcpp::NumericMatrix& values,
                                  const Rcpp::NumericMatrix& inputs, double first_index) {
  const int count = 1 + values.nrow() + inputs.nrow();
  expect(sums.size() == 2 * R_xlen_t{count} && values.ncol() == stamps.size() &&
             inputs.ncol() == stamps.size(),
         "digest of the data");
  Rcpp::NumericVector result = Rcpp::clone(sums);
  for (int j = 0, rows = values.ncol(); j < rows; ++j) {
    const double weight = 2 + std::sin(first_index + j + 1);
    double* sum = result.begin();
    const auto add = [&](const double* numbers, int size) {
      for (int i = 0; i < size; ++i, ++sum) {
        if (std::isnan(numbers[i])) continue;
        sum[0] += numbers[i] * weight;
        sum[count] += std::abs(numbers[i]);
      }
    };
    add(stamps.begin() + j, 1);
    add(values.begin() + R_xlen_t{j} * values.nrow(), values.nrow());
    add(inputs.begin() + R_xlen_t{j} * inputs.nrow(), inputs.nrow());
  }
  return result;
}

// [[Rcpp::export(rng = false)]]
Rcpp::RawVector engine_pack(const Rcpp::NumericMatrix& values) {
  const std::vector<std::uint8_t> bytes =
      pack_series({values.begin(), values.nrow()}, values.nrow(), values.ncol());
  return {bytes.begin(), bytes.end()};
}

// NULL if the bytes are not those of a matrix with so many columns.
// [[Rcpp::export(rng = false)]]
SEXP engine_unpack(const Rcpp::RawVector& bytes, int columns) {
  const int rows = count_packed_series(bytes.begin(), bytes.size(), columns);
  if (rows < 0) return R_NilValue;
  Rcpp::NumericMatrix values(Rcpp::no_init(rows, columns));
  unpack_series({values.begin(), rows}, bytes.begin(), rows, columns);
  return values;
}
