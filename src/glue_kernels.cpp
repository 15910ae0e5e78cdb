// R's entry points to single kernels, for the tests.
#include "gaussian/pack.h"
#include "glue.h"

using namespace nestedsmoother;

namespace {

SparseMap read_sparse(const Matrix& dense) {
  std::vector<Term> terms;
  std::vector<double> values;
  for (int i = 0; i < dense.rows(); ++i) {
    for (int j = 0; j < dense.columns(); ++j) {
      if (dense[i][j] == 0) continue;
      terms.push_back({{i, j}, dense[i][j] == 1 ? -1 : length(values)});
      values.push_back(dense[i][j]);
    }
  }
  SparseMap map({dense.rows(), dense.columns(), terms});
  map.fill(0, as_column(values.data()), 1.0);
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
  if (name == "increment") run.increment({out, a, 0.5, {a, as_column(b[0])}, {}}, rows, columns);
  if (name == "combine") run.combine(out, 2.0, a, 3.0, b[0], rows, columns);
  if (name == "spread")
    run.spread_points({out, out.at(rows / 2, 0), a, as_column(b[0]), 2.0, rows / 2, 0, columns});
  if (name == "reduce") {
    const std::vector<double> ones(padded(columns), 1.0);
    run.reduce_points({out, out.at(rows / 2, 0), as_column(out[rows - 1]), a, b,
                       as_column(ones.data()), 0.5, columns, 0, rows / 2, nullptr});
  }
  if (name == "moments") run.moments(out[0], out[1], a, b[0], a.rows(), a.columns());
}

// Every lane holds the same matrix, times the lane's number to the given power.
Panel to_panel(const Pack& pack, Matrix& storage, const Matrix& matrix, double power) {
  const Panel panel = pack.panel(storage, matrix.rows(), matrix.columns());
  for (int i = 0; i < matrix.rows(); ++i) {
    for (int j = 0; j < matrix.columns(); ++j) {
      for (int lane = 0; lane < pack.width(); ++lane) {
        panel.entry(i, j)[lane] = matrix[i][j] * std::pow(lane + 1, power);
      }
    }
  }
  return panel;
}

Covariances to_covariances(const Matrix& symmetric, int width) {
  Covariances covariances;
  covariances.reset(width, symmetric.rows(), width);
  for (int lane = 0; lane < width; ++lane) {
    for (int i = 0; i < symmetric.rows(); ++i) {
      for (int j = 0; j <= i; ++j) covariances.set_entry(lane, i, j, (lane + 1) * symmetric[i][j]);
    }
  }
  return covariances;
}

void apply_pack_kernel(const std::string& name, Matrix& out, const Matrix& a, const Matrix& b,
                       int width, int lane) {
  Pack pack(width);
  Matrix storage;
  if (name == "factor") {
    const Panel panel = to_panel(pack, storage, out, 1);
    pack.factor(panel, out.rows(), out.columns());
    for (int i = 0; i < out.rows(); ++i) {
      for (int j = 0; j < out.columns(); ++j) out[i][j] = panel.entry(i, j)[lane];
    }
    return;
  }
  Covariances covariances = to_covariances(out, width);
  Matrix& block = covariances.block(0);
  if (name == "downdate") {
    Gram gram{};
    gram.panel = to_panel(pack, storage, a, 0.5);
    gram.size = gram.changed = a.rows();
    gram.depth = a.columns();
    gram.scale = -1;
    pack.gram(block, &block, gram);
  }
  if (name == "congruence") {
    MapPattern pattern{a.rows(), a.columns(), {}};
    Matrix values(a.rows() * a.columns(), width);
    for (int k = 0; k < values.rows(); ++k) {
      const Entry entry{k / a.columns(), k % a.columns()};
      if (a[entry.row][entry.column] != 0) pattern.terms.push_back({entry, k});
      std::fill_n(values[k], width, a[entry.row][entry.column]);
    }
    PackMap map = pack.make_map(pattern);
    map.fill(0, values, 1.0);
    pack.transform(block, map, to_covariances(b, width).block(0));
  }
  covariances.read(lane, out);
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
Rcpp::NumericMatrix engine_pack_kernel(const std::string& name, const Rcpp::NumericMatrix& out,
                                       const Rcpp::NumericMatrix& a, const Rcpp::NumericMatrix& b,
                                       int width, int lane) {
  Matrix result = read_matrix(out);
  apply_pack_kernel(name, result, read_matrix(a), read_matrix(b), width, lane - 1);
  return write_matrix(result, result.rows(), result.columns());
}
