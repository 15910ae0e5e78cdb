// What the Gaussian algorithms are written in. Each is a template on an Algebra: OneCovariance,
// whose kernels run along the rows of one matrix, or Pack, with a matrix in each lane.
//
// In both, an entry is a run of `width()` numbers, a symmetric matrix lives in a Matrix, and
// vectors have a variable a row and a member a column. All the members share one covariance, or in
// a pack each has its own.
#pragma once

#include <vector>

#include "model/noise.h"

namespace nestedsmoother {

// A rectangular matrix, such as a factor of a covariance: a variable a row, a direction a column.
struct Panel {
  double* data = nullptr;
  std::ptrdiff_t row_step = 0;
  std::ptrdiff_t column_step = 0;

  double* entry(int row, int column) const { return data + row * row_step + column * column_step; }
  Panel at(int row, int column) const { return {entry(row, column), row_step, column_step}; }
  // One column, or one row, as a vector.
  View column(int index) const { return {entry(0, index), row_step}; }
  View row(int index) const { return {entry(index, 0), column_step}; }
  View diagonal() const { return {data, row_step + column_step}; }
};

// A block of a matrix.
struct Block {
  int first_row;
  int first_column;
  int rows;
  int columns;
};

// out = base + scale * panel * panel', in the first `changed` rows and columns of a symmetric
// matrix of `size` rows.
struct Gram {
  Panel panel;
  int size;
  int changed;
  int depth;
  double scale = 1;
  const int* depths = nullptr;  // in place of depth: where each row of the panel turns to zeros
};

inline double column_square(ConstView column, int rows) {
  double sum = 0;
  for (int i = 0; i < rows; ++i) sum += column[i][0] * column[i][0];
  return sum;
}

inline void copy_panel(Panel to, Panel from, int rows, int columns, int width) {
  for (int j = 0; j < columns; ++j) copy_block(to.column(j), from.column(j), rows, width);
}

// Both halves, into a panel of any layout.
template <typename Algebra>
void store_symmetric(Panel to, const Matrix& symmetric, int size, int width) {
  for (int i = 0; i < size; ++i) {
    for (int j = 0; j < size; ++j)
      std::copy_n(Algebra::entry(symmetric, i, j), width, to.entry(i, j));
  }
}

// Adds length * (the covariance of `size` components of the noise) to a matrix. entry(i, j) gives
// its entries, and component(i) says which component row i stands for.
template <typename Algebra, typename Entries, typename Components>
void add_noise(const Algebra& algebra, const Entries& entry, const Noise& noise, int size,
               const Components& component, double length) {
  const bool independent = noise.correlation->independent();
  for (int i = 0; i < size; ++i) {
    const int a = component(i);
    algebra.add_product(entry(i, i), noise.sds[a], noise.sds[a], length);
    for (int j = 0; !independent && j < (Algebra::kKeepsBothHalves ? size : i); ++j) {
      if (j == i) continue;
      const int b = component(j);
      algebra.add_product(entry(i, j), noise.sds[a], noise.sds[b],
                          length * noise.correlation->between(a, b));
    }
  }
}

// The same for the errors of some series.
template <typename Algebra>
void add_errors(const Algebra& algebra, Panel out, const Noise& errors,
                const std::vector<int>& series, double scale = 1) {
  add_noise(
      algebra, [&](int i, int j) { return out.entry(i, j); }, errors, length(series),
      [&](int i) { return series[i]; }, scale);
}

}  // namespace nestedsmoother
