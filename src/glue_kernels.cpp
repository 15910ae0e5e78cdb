// R's entry points to single kernels, for the tests.
#include "fast/covariances.h"
#include "glue.h"
#include "math/lane_map.h"

using namespace nestedsmoother;

namespace {

SparseMap read_sparse(const Matrix& dense) {
  std::vector<SparseMap::Term> terms;
  std::vector<double> values;
  for (int i = 0; i < dense.rows(); ++i) {
    for (int j = 0; j < dense.columns(); ++j) {
      if (dense[i][j] == 0) continue;
      terms.push_back({{i, j}, dense[i][j] == 1 ? -1 : length(values)});
      values.push_back(dense[i][j]);
    }
  }
  SparseMap map(dense.rows(), dense.columns(), terms);
  map.fill(as_column(values.data()), 1.0, 0, length(values));
  return map;
}

// NaN in the padding shows up any kernel that sums over it.
Matrix with_poisoned_padding(const Rcpp::NumericMatrix& values) {
  Matrix matrix(values.nrow(), values.ncol());
  matrix.fill(std::nan(""));
  copy_block(matrix, read_matrix(values), values.nrow(), values.ncol());
  return matrix;
}

void apply_kernel(const std::string& name, Matrix& out, const Matrix& a, const Matrix& b) {
  const Kernels& run = kernels();
  const int rows = out.rows();
  const int columns = out.columns();
  Matrix scratch;
  if (name == "multiply") run.multiply(out, plain(a), b, {rows, columns, b.rows(), 2.0});
  if (name == "downdate") {
    run.multiply(out, transposed(a), a, {rows, rows, a.rows(), -1.0, Write::kAdd, Part::kUpper});
    run.mirror_upper(out, rows);
  }
  if (name == "factor" && run.factor(out, rows, columns) < 0) out.fill(NA_REAL);
  if (name == "solve") run.solve(a, out, rows, columns);
  if (name == "transpose") run.transpose(out, a, columns, rows);
  if (name == "sparse_multiply") read_sparse(a).multiply(out, b);
  if (name == "congruence") read_sparse(a).congruence(out, b, scratch);
  if (name == "congruence_in_place") read_sparse(a).congruence(out, out, scratch);
  if (name == "euler") run.euler({out, a, 0.5, a, b[0], View{}}, rows, columns);
  if (name == "combine") run.combine(out, 2.0, a, 3.0, b[0], rows, columns);
  if (name == "spread")
    run.spread_points({out, out.at(rows / 2, 0), a, b[0], 2.0, rows / 2, columns});
  if (name == "reduce") {
    const std::vector<double> ones(padded(columns), 1.0);
    run.reduce_points(
        {out, out.at(rows / 2, 0), out[rows - 1], a, b, ones.data(), 0.5, columns, rows / 2});
  }
  if (name == "moments") run.moments(out[0], out[1], a, b[0], a.rows(), a.columns());
}

// Every lane holds the same matrix, times the lane's number to the given power.
Matrix to_panel(const Matrix& matrix, double power) {
  Matrix panel(matrix.rows(), matrix.columns() * kLanes);
  for (int i = 0; i < panel.rows(); ++i) {
    for (int j = 0; j < panel.columns(); ++j)
      panel[i][j] = matrix[i][j / kLanes] * std::pow(j % kLanes + 1, power);
  }
  return panel;
}

Covariances to_packs(const Matrix& symmetric) {
  Covariances packs;
  packs.reset(kLanes, symmetric.rows());
  Matrix scaled = symmetric;
  for (int lane = 0; lane < kLanes; ++lane) {
    kernels().combine(scaled, 0, symmetric, lane + 1, nullptr, scaled.rows(), scaled.rows());
    packs.write(lane, scaled);
  }
  return packs;
}

void apply_lane_kernel(const std::string& name, Matrix& out, const Matrix& a, const Matrix& b,
                       int lane) {
  if (name == "factor") {
    Matrix panel = to_panel(out, 1);
    kernels().lanes.factor(panel, out.rows(), out.columns());
    for (int i = 0; i < out.rows(); ++i)
      copy_block(as_column(out[i]), {panel[i] + lane, kLanes}, out.columns(), 1);
    return;
  }
  Covariances packs = to_packs(out);
  if (name == "downdate")
    downdate_packs(packs.packs(0), packs.packs(0), to_panel(a, 0.5), a.rows(), a.columns());
  if (name == "congruence") {
    std::vector<SparseMap::Term> terms;
    Matrix values(a.rows() * a.columns(), kLanes);
    for (int k = 0; k < values.rows(); ++k) {
      const Entry entry{k / a.columns(), k % a.columns()};
      if (a[entry.row][entry.column] != 0) terms.push_back({entry, k});
      std::fill_n(values[k], kLanes, a[entry.row][entry.column]);
    }
    LaneMap map(a.rows(), a.columns(), terms);
    map.fill(values, 1.0, 0, values.rows());
    map.congruence(packs.packs(0), to_packs(b).packs(0));
  }
  packs.read(lane, out);
}

}  // namespace

// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix engine_kernel(const std::string& name, const Rcpp::NumericMatrix& out,
                                  const Rcpp::NumericMatrix& a, const Rcpp::NumericMatrix& b) {
  Matrix result = with_poisoned_padding(out);
  apply_kernel(name, result, with_poisoned_padding(a), with_poisoned_padding(b));
  return write_matrix(result, result.rows(), result.columns());
}

// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix engine_lane_kernel(const std::string& name, const Rcpp::NumericMatrix& out,
                                       const Rcpp::NumericMatrix& a, const Rcpp::NumericMatrix& b,
                                       int lane) {
  Matrix result = read_matrix(out);
  apply_lane_kernel(name, result, read_matrix(a), read_matrix(b), lane - 1);
  return write_matrix(result, result.rows(), result.columns());
}
