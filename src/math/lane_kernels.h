// Kernels on kLanes matrices at once. A pack is one entry of each of them, side by side, so that
// plain scalar algorithms fill every vector and never transpose.
#pragma once

#include "math/matrix.h"

namespace nestedsmoother {

// A symmetric matrix keeps its lower triangle, row after row. A leading block is then a prefix.
constexpr std::ptrdiff_t triangle(std::ptrdiff_t size) { return size * (size + 1) / 2; }
constexpr std::ptrdiff_t pack_offset(int row, int column) {
  return kLanes * (row >= column ? triangle(row) + column : triangle(column) + row);
}

// Compressed rows, with a pack for each value.
struct LaneSparse {
  int rows;
  int columns;
  const int* row_start;
  const int* column;
  const double* value;
  const int* offsets;  // pack_offset() for each row and column of the symmetric operand
  const int* columns_by_first_use;
  const int* columns_used;  // by the rows up to each
};

// In a panel each row is a run of packs. out = base + scale * panel * panel', of `size` rows.
struct LaneGram {
  double* out;
  const double* base;  // null for zero; may be out
  ConstView panel;
  int size;
  int depth;
  double scale;
  const int* depths = nullptr;  // in place of depth: where each row turns to zeros
};

// The panel [H P H' + noise; P H'; residual - H shift] for `count` rows of H from `first`.
struct LaneProjection {
  View panel;
  const double* covariance;
  const double* noise;  // one variance for each row of H, the same in every lane
  const double* residual;
  const double* shift;
  int first;
  int count;
};

// `directions` columns of a factor from `first`, as pairs of opposite sigma points side by side.
struct LanePoints {
  View points;
  ConstView factor;
  const double* centre;
  double reach;
  int first;
  int directions;
};

// The other end of that transform, with the meanings of ReducePoints.
struct LaneReduction {
  View slope;
  View curvature;
  double* total_curvature;
  ConstView values;
  const double* at_centre;
  double scale;
  int first;
  int directions;
};

// Rows of the strip that `congruence` keeps in its scratch, which has as many packs a column.
constexpr int kLaneStrip = 4;

struct LaneKernels {
  // out = map * in * map'. They must not overlap.
  void (*congruence)(double* out, const LaneSparse& map, const double* in, double* scratch);
  void (*gram)(const LaneGram& task);
  // Turns [S; B] into [L; B inverse(L')], with S = L L' read from its lower triangle, which is all
  // that is written of it. A direction without variance gets a zero column.
  void (*factor)(View panel, int rows, int columns);
  void (*project)(const LaneProjection& task, const LaneSparse& map);
  // out[i] += panel[i] . vector. With `lower`, row i ends at column i.
  void (*add_product)(View out, ConstView panel, const double* vector, int rows, int depth,
                      bool lower);
  // out = base + scale * in, or out += weights * in for the lanes whose weight is positive.
  void (*add_scaled)(double* out, const double* base, const double* in, double scale, int packs);
  void (*add_weighted)(double* out, const double* in, const double* weights, std::ptrdiff_t packs);
  void (*spread_points)(const LanePoints& task, int variables);
  void (*reduce_points)(const LaneReduction& task, const int* depths, int outputs);
};

}  // namespace nestedsmoother
