// Kernels on a pack: many matrices of one shape, with a lane for each. Every entry of the pack is a
// run of lanes, so that plain scalar algorithms fill every vector and never transpose.
#pragma once

#include "math/matrix.h"

namespace nestedsmoother {

// A symmetric matrix keeps its lower triangle, row after row. A leading block is then a prefix.
constexpr std::ptrdiff_t triangle(std::ptrdiff_t size) { return size * (size + 1) / 2; }
constexpr std::ptrdiff_t triangle_index(int row, int column) {
  return row >= column ? triangle(row) + column : triangle(column) + row;
}

// A narrow pack has kLanes lanes, and its kernels work in tiles of entries, which suits large
// matrices. A wide one has a multiple of this many, over which small matrices spread their
// overhead.
constexpr int kWideLanes = 32;

// From this many rows, the kernels of a wide pack mind the cache more than their overhead.
constexpr int kLargeInWidePack = 6;

struct PackLayout {
  int width;             // lanes
  std::ptrdiff_t pitch;  // from one entry to the next
  // The place of each entry of a symmetric matrix, in a square table.
  BasicView<const int> offsets;
};

// values[place] = values[base] + scale * (row `source` of a table).
struct Link {
  int place;
  int base;
  int source;
};

// Compressed rows, with a run of lanes for each value.
struct PackSparse {
  int rows;
  int columns;
  const int* row_start;
  const int* column;
  const double* value;
  const int* columns_by_first_use;
  const int* columns_used;  // by the rows up to each
  int first_row = 0;        // a congruence leaves the rows before it alone
};

// out = base + scale * left * right'. In these views a row is a run of entries.
struct PackProduct {
  View out;            // a stride of zero stands for a symmetric matrix
  const double* base;  // laid out as out, which it may be; null for zero
  ConstView left;
  ConstView right;
  int rows;
  int columns;
  int depth;
  double scale;
  const int* depths = nullptr;  // in place of depth: where each row turns to zeros
};

struct PackKernels {
  // out = map * in * map'. They may be one matrix only if it starts at the last row. Scratch has
  // kWideLanes numbers for each column.
  void (*congruence)(const PackLayout& pack, double* out, const PackSparse& map, const double* in,
                     double* scratch);
  // cross = in * map', and the lower triangle of out = map * cross.
  void (*project)(const PackLayout& pack, View out, View cross, const PackSparse& map,
                  const double* in);
  // out -= map * vectors.
  void (*subtract_mapped)(const PackLayout& pack, View out, const PackSparse& map,
                          ConstView vectors);
  void (*fill)(const PackLayout& pack, double* values, const Link* links, int count,
               ConstView table, double scale);
  void (*multiply)(const PackLayout& pack, const PackProduct& product);
  // Turns [S; B] into [L; B inverse(L')], with S = L L' read from its lower triangle, which is all
  // that is written of it. A direction without variance gets a zero column.
  void (*factor)(const PackLayout& pack, View panel, int rows, int columns);
  // vectors = inverse(lower) * vectors.
  void (*solve)(const PackLayout& pack, ConstView lower, View vectors, int size);
  // out += scale * panel * vectors.
  void (*shift)(const PackLayout& pack, View out, ConstView panel, ConstView vectors, int rows,
                int depth, double scale);
  // out += scale * (a * b), for one entry.
  void (*add_product)(const PackLayout& pack, double* out, const double* a, const double* b,
                      double scale);
  // Zeroes the row and the column of each negative variance.
  void (*clear_negative)(const PackLayout& pack, double* symmetric, int size);
  // out += weights * in, for the lanes whose weight is positive.
  void (*add_weighted)(const PackLayout& pack, double* out, const double* in, const double* weights,
                       std::ptrdiff_t entries);
  // See SpreadPoints and ReducePoints. Here a row of the factor, slope or curvature is a variable,
  // and each direction has `width` columns of the points.
  void (*spread_points)(const PackLayout& pack, const struct SpreadPoints& task);
  void (*reduce_points)(const PackLayout& pack, const struct ReducePoints& task);
};

}  // namespace nestedsmoother
