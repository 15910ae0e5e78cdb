// The vectorised kernels, and the choice among their instruction sets.
// A kernel may read and write the padding after the columns that it is given.
#pragma once

#include <cstdint>
#include <vector>

#include "math/exponential.h"
#include "math/guidance_kernels.h"
#include "math/pack_kernels.h"
#include "math/quadrature_kernels.h"
#include "math/row_program.h"
#include "math/second_order.h"

// MinGW misaligns AVX stack slots, so Windows keeps to 128 bits.
#if defined(__x86_64__) && !defined(_WIN32)
#define NESTEDSMOOTHER_WIDE_VECTORS
#endif

namespace nestedsmoother {

// The left side of a product, read one number at a time, so that transposing is free.
struct Operand {
  const double* data;
  std::ptrdiff_t row_step;
  std::ptrdiff_t depth_step;
};
inline Operand plain(ConstView matrix) { return {matrix.data, matrix.stride, 1}; }
inline Operand transposed(ConstView matrix) { return {matrix.data, 1, matrix.stride}; }

enum class Write { kAssign, kAdd };
enum class Part { kAll, kUpper };

struct Product {
  int rows;
  int columns;
  int depth;
  double scale = 1.0;
  Write write = Write::kAssign;
  Part part = Part::kAll;
  const int* depths = nullptr;  // in place of depth: where each row of the left side turns to zeros
};

// Compressed rows, with empty rows added up to a multiple of kLanes.
struct SparseView {
  int rows;
  int columns;
  const int* row_start;
  const int* column;
  const double* value;
  // A tile is one vector's worth of columns, known by the first; a strip is as many rows.
  const int* every_tile;
  const int* tiles_by_first_use;
  const int* tiles_used;  // by the rows up to the end of each strip
  int identity_rows;      // the first so many, in whole strips, are those of the identity
};

// above and below = centre +- reach * (`directions` columns of a triangular factor, from `first`).
struct SpreadPoints {
  View above;
  View below;
  ConstView factor;
  ConstView centre;  // a variable a row
  double reach;
  int variables;
  int first;
  int directions;
};

// For the same directions, slope += scale * (above - below), and curvature = scale * (above + below
// - 2 at_centre), which is also added to total_curvature.
struct ReducePoints {
  View slope;
  View curvature;
  View total_curvature;  // an output a row
  ConstView above;
  ConstView below;
  ConstView at_centre;  // an output a row
  double scale;
  int outputs;
  int first;
  int directions;
  const int* depths;  // how many directions can move each output
};

// What is added to a step: factor * scales[i][0] * values[i][j], to state i of member j.
struct Forcing {
  ConstView values;  // null data for none
  ConstView scales;
  double factor = 1;
  bool by_lane = false;  // then member j takes scales[i][j % kLanes]
};

// states += length * rates + forcing, and then totals += states.
struct Increment {
  View states;
  ConstView rates;
  double length;
  Forcing forcing;
  View totals;  // null data if not wanted
};

// The log density of a Gaussian with covariance L L', at residuals r.
struct GaussianDensity {
  ConstView whitened;  // inverse(L) r, a member a column
  ConstView roots;     // the diagonal of L, an entry a row
  bool shared_roots;   // then only their first column counts
  int size;
  int members;
  double without_variance;        // what a direction adds whose root is zero
  const double* peaks = nullptr;  // if given, the log densities at zero, which saves their logs
};

// The moments of each row under a mixture, with a component a column.
struct Mixture {
  ConstView means;
  ConstView variances;    // null data for points
  const double* weights;  // padded with zeros; a component without weight may hold anything
  int origin;  // a component with weight: equal means, measured from it, give no variance
  int rows;
  int columns;
};

struct TaperedRow {
  int row;
  float weight;
};

// Each row that is listed gains weight * (its product with `anomalies`) * `moves`. The padding of
// the rows and of those two must hold zeros.
struct Regression {
  View rows;
  const TaperedRow* listed;
  int count;
  const double* anomalies;
  const double* moves;
  int columns;
};

struct NormalStream {
  std::uint32_t key[2];
  std::uint32_t slot;
  std::uint32_t first_member;
  std::uint32_t first_group;  // a group is four rows
};

struct Kernels {
  int width;  // doubles a vector
  // out (+)= scale * left * right.
  void (*multiply)(View out, Operand left, ConstView right, Product product);
  // Turns [S | B] into [U | inverse(U') B], with S = U'U read from its upper triangle. A direction
  // without variance gets a zero row. Returns the rank, or -1 if S is not finite.
  int (*factor)(View panel, int rows, int columns);
  // right = inverse(U') right.
  void (*solve)(ConstView upper, View right, int rows, int columns);
  void (*transpose)(View out, ConstView in, int rows, int columns);
  void (*mirror_upper)(View matrix, int size);
  // See SparseMap.
  void (*sparse_multiply)(View out, const SparseView& map, ConstView in);
  void (*congruence)(View out, const SparseView& map, ConstView in, View scratch);
  void (*spread_points)(const SpreadPoints& task);
  void (*reduce_points)(const ReducePoints& task);
  // Fills rows up to a multiple of four.
  void (*normals)(View out, const NormalStream& stream, int rows, int columns);
  void (*increment)(const Increment& step, int rows, int columns);
  // out = own * out + scale * in + offset[i]; offset may be null, and own = 0 assigns.
  void (*combine)(View out, double own, ConstView in, double scale, const double* offset, int rows,
                  int columns);
  void (*regress)(const Regression& task);
  // Weighted mean and variance of each row.
  void (*moments)(double* mean, double* variance, ConstView in, const double* weights, int rows,
                  int columns);
  void (*mix)(double* mean, double* variance, const Mixture& mixture);
  void (*add_log_density)(double* out, const GaussianDensity& density);
  // See Weights::reweight(). The weights are padded with zeros.
  double (*reweight)(double* weights, const double* log_factors, double power, int count);
  void (*second_order)(const SecondOrder& task);
  // Each row is kept between its own two numbers. NaN stays.
  void (*clamp)(View out, ConstView in, const double* lower, const double* upper, int rows,
                int columns);
  // Whether any of the values lies on a bound or beyond it.
  bool (*reaches)(const double* values, double lower, double upper, int count);
  void (*run_rows)(const RowOperation* operations, int count, const RowOperands& operands);
  void (*small_exponential)(const SmallExponential& task);
  void (*place_nodes)(const NodeGrid& task);
  // Returns whether it has moved the grid, for another try.
  bool (*weigh_nodes)(const NodeGrid& task);
  // For these, see guidance_kernels.h. The columns are whole runs of lanes.
  void (*steer)(const Steering& guide, const SteeredMembers& members);
  // Takes log(share + (1 - share) * exp(log_ratio)) from each log weight. A lane has one share.
  void (*divide_by_mixture)(double* log_weights, const double* log_ratios, const double* shares,
                            int columns);
  // The largest finite number in each lane, or minus infinity.
  void (*lane_peaks)(double* peaks, const double* logs, int columns);
  // exp(power * (log - its lane's peak)), and zero for a log that is not finite.
  void (*exponentiate)(double* out, const double* logs, const double* peaks, double power,
                       int columns);
  void (*add_logs)(double* out, const double* values, int count);
  // The sum in each lane of weight * first * second, over the columns with weight.
  void (*lane_products)(double* sums, const double* weights, Centred first, Centred second,
                        int columns);
  // Runs independent multiply-adds from registers, and returns how many flops they were.
  double (*peak_flops)(int rounds);
  PackKernels narrow;
  PackKernels wide;
};

enum class InstructionSet { k128, kAvx2, kAvx512 };

// Those that this processor runs, narrowest first.
std::vector<InstructionSet> available_instruction_sets();
InstructionSet instruction_set();
void use_instruction_set(InstructionSet choice);
const Kernels& kernels();

// Of the versions of a table for each instruction set, the one that is in use.
#ifdef NESTEDSMOOTHER_WIDE_VECTORS
#define NESTEDSMOOTHER_IN_USE(table)                               \
  (instruction_set() == InstructionSet::kAvx512 ? table##_avx512() \
   : instruction_set() == InstructionSet::kAvx2 ? table##_avx2()   \
                                                : table##_128())
#else
#define NESTEDSMOOTHER_IN_USE(table) table##_128()
#endif

const Kernels& kernels_128();
const Kernels& kernels_avx2();
const Kernels& kernels_avx512();

inline void run_program(const RowProgram& program, const RowOperands& operands) {
  kernels().run_rows(program.data(), length(program), operands);
}

// out[j] += scale * factors[j % kLanes] * in[j].
inline void add_scaled_runs(double* out, const double* factors, const double* in, int columns,
                            double scale = 1) {
  static constexpr RowOperation kProduct{0};
  kernels().run_rows(
      &kProduct, 1,
      {{out, kLanes}, {factors, 0}, {in, kLanes}, kLanes, padded(columns) / kLanes, scale});
}

// out[j] += scale * a[j] * b[j].
inline void add_products(double* out, const double* a, const double* b, int columns, double scale) {
  static constexpr RowOperation kProduct{0};
  kernels().run_rows(&kProduct, 1, {{out, 0}, {a, 0}, {b, 0}, columns, 1, scale});
}

// out = own * out + scale * in.
inline void combine(View out, double own, ConstView in, double scale, int rows, int columns) {
  kernels().combine(out, own, in, scale, nullptr, rows, columns);
}

// Unlike an assignment, this leaves out the padding rows and any spare room.
inline void copy_rows(Matrix& out, ConstView in, int rows, int columns) {
  out.reshape(rows, columns);
  combine(out, 0, in, 1, rows, columns);
}

// Adds NaN to `marks` for each column that is not finite throughout.
inline void mark_non_finite(View marks, ConstView values, int rows, int columns) {
  static constexpr double kZero = 0;
  kernels().multiply(marks, {&kZero, 0, 0}, values, {1, columns, rows, 1.0, Write::kAdd});
}

// Gives zero for each column that is finite throughout, and NaN for the others.
inline const double* probe_columns(Matrix& probe, ConstView values, int rows, int columns) {
  probe.reset(1, columns);
  mark_non_finite(probe, values, rows, columns);
  return probe[0];
}

}  // namespace nestedsmoother
