// The Algebra of one covariance. It keeps both halves of a symmetric matrix, and a panel column by
// column, so that vectors run along the variables.
#pragma once

#include <cmath>

#include "gaussian/algebra.h"
#include "math/sparse_map.h"

namespace nestedsmoother {

class OneCovariance {
 public:
  using Map = SparseMap;
  static constexpr bool kPacked = false;
  static constexpr bool kKeepsBothHalves = true;

  explicit OneCovariance(int /*width*/ = 1) {}

  static constexpr int width() { return 1; }
  static void use_lanes(int /*count*/) {}
  // How many directions go through the model together, and how many series into one update.
  static constexpr int directions_at_once() { return kLanes; }
  static constexpr int series_at_once() { return 24; }
  // Kernels write whole vectors, so a section of a panel starts on one.
  static constexpr int aligned(int rows) { return padded(rows); }
  // The rows of a panel that hold a vector for each member.
  static constexpr int rows_for(int members) { return members; }

  static Map make_map(const MapPattern& pattern) { return Map(pattern); }
  static void shape(Matrix& symmetric, int size) { symmetric.reshape(size, size); }
  template <typename Symmetric>
  static auto* entry(Symmetric& symmetric, int i, int j) {
    return symmetric[i] + j;
  }
  static Panel panel(Matrix& storage, int rows, int columns) {
    storage.reshape(columns, rows + kLanes);
    const View view = storage;
    return {view.data, 1, view.stride};
  }

  // out += scale * a * b, for one entry.
  static void add_product(double* out, const double* a, const double* b, double scale) {
    *out += scale * (*a * *b);
  }

  // Copies a block of a symmetric matrix. For one on its diagonal, see Pack.
  static void take(Panel to, const Matrix& symmetric, const Block& block) {
    kernels().combine(stored(to), 0, symmetric.at(block.first_column, block.first_row), 1.0,
                      nullptr, block.columns, block.rows);
  }
  static void take_lower(Panel to, const Matrix& symmetric, const Block& block,
                         const int* /*depths*/ = nullptr) {
    take(to, symmetric, block);
  }

  // out = map * in * map'. out may be in.
  void transform(Matrix& out, const Map& map, const Matrix& in) {
    const bool reshapes_input = &out == &in && map.rows() != map.columns();
    Matrix& to = reshapes_input ? spare_ : out;
    shape(to, map.rows());
    map.congruence(to, in, scratch_);
    if (reshapes_input) std::swap(out, spare_);
  }

  // variance = map * in * map'. With `wants_cross`, cross = in * map'.
  void project(Panel variance, Panel cross, const Map& map, const Matrix& in, bool wants_cross) {
    map.congruence(stored(variance), in, scratch_);
    if (wants_cross) map.multiply(stored(cross), in);
  }

  static void subtract_mapped(View out, const Map& map, ConstView vectors, int members) {
    map.subtract(out, vectors, members);
  }

  // Turns [S; B] into [L; B inverse(L')], for S = L L'. A direction without variance gets a zero
  // column, and an S that is not finite gives NaN.
  static void factor(Panel panel, int rows, int columns) {
    if (kernels().factor(stored(panel), columns, rows) >= 0) return;
    fill_block(stored(panel), std::nan(""), columns, rows);
  }

  // vectors = inverse(lower) * vectors.
  static void solve(Panel lower, View vectors, int size, int members) {
    kernels().solve(stored(lower), vectors, size, members);
  }

  // out (+)= scale * left * right'.
  static void multiply(Panel out, Panel left, Panel right, const Product& product) {
    kernels().multiply(
        stored(out), transposed(stored(right)), stored(left),
        {product.columns, product.rows, product.depth, product.scale, product.write});
  }

  // A null base is zero. The result is whole only after symmetrise().
  static void gram(Matrix& out, const Matrix* base, const Gram& gram) {
    if (base != nullptr && base != &out) {
      kernels().combine(out, 0, *base, 1.0, nullptr, gram.size, gram.size);
    }
    kernels().multiply(out, transposed(stored(gram.panel)), stored(gram.panel),
                       {gram.changed, gram.size, gram.depth, gram.scale,
                        base == nullptr ? Write::kAssign : Write::kAdd, Part::kUpper, gram.depths});
  }
  // Exactly, because chaos amplifies any asymmetry.
  static void symmetrise(Matrix& symmetric, int size) { kernels().mirror_upper(symmetric, size); }

  static void clear_negative_variances(Matrix& symmetric, int size) {
    for (int i = 0; i < size; ++i) {
      if (!(symmetric[i][i] < 0)) continue;
      for (int j = 0; j < size; ++j) symmetric[i][j] = symmetric[j][i] = 0;
    }
  }

  // out += scale * panel * vectors, for product.columns members.
  void shift(View out, Panel panel, ConstView vectors, const Product& product) {
    const int rows = product.rows;
    if (product.columns > 1) {
      return kernels().multiply(out, transposed(stored(panel)), vectors,
                                {rows, product.columns, product.depth, product.scale, Write::kAdd});
    }
    // Along a row the product fills the lanes, and it leaves the neighbouring members alone.
    scratch_.reshape(1, rows);
    kernels().multiply(scratch_, transposed(vectors), stored(panel),
                       {1, rows, product.depth, product.scale});
    for (int i = 0; i < rows; ++i) out[i][0] += scratch_[0][i];
  }

  // A panel as the kernels take it.
  static View stored(Panel panel) { return {panel.data, panel.column_step}; }
  static void spread_points(const SpreadPoints& task) { kernels().spread_points(task); }
  static void reduce_points(const ReducePoints& task) { kernels().reduce_points(task); }

 private:
  Matrix scratch_;
  Matrix spare_;
};

}  // namespace nestedsmoother
