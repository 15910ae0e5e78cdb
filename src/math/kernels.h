// The vectorised kernels, and the choice among their instruction sets.
// A kernel may read and write the padding after the columns that it is given.
#pragma once

#include <cstdint>
#include <vector>

#include "math/matrix.h"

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
};

// Compressed rows, with empty rows added up to a multiple of kLanes.
struct SparseView {
  int rows;
  int columns;
  const int* row_start;
  const int* column;
  const double* value;
  const int* first_row;  // for each pair of columns, the first row that uses either
};

// One Euler-Maruyama step: state += length * drift + scale[i] * forcing, total += state.
struct EulerStep {
  View state;
  ConstView drift;
  double length;
  ConstView forcing;
  const double* scale;  // null without forcing
  View total;           // null data if not wanted
};

struct NormalStream {
  std::uint32_t key[2];
  std::uint32_t slot;
  std::uint32_t first_member;
  std::uint32_t first_group;  // a group is four rows
};

struct Kernels {
  // out (+)= scale * left * right.
  void (*multiply)(View out, Operand left, ConstView right, Product product);
  // Turns [S | B] into [U | inverse(U') B], with S = U'U read from its upper triangle. A direction
  // without variance gets a zero row. Returns the rank, or -1 if S is not finite.
  int (*factor)(View panel, int rows, int columns);
  // right = inverse(U') right.
  void (*solve)(ConstView upper, View right, int rows, int columns);
  void (*transpose)(View out, ConstView in, int rows, int columns);
  void (*mirror_upper)(View matrix, int size);
  // out = map * in.
  void (*sparse_multiply)(View out, const SparseView& map, ConstView in, int columns);
  // out = map * in * map', exactly symmetric. out may be in; scratch is map.columns by map.rows.
  void (*congruence)(View out, const SparseView& map, ConstView in, View scratch);
  // Fills rows up to a multiple of four.
  void (*normals)(View out, const NormalStream& stream, int rows, int columns);
  void (*euler)(const EulerStep& step, int rows, int columns);
  // out = own * out + scale * in + offset[i]; offset may be null, and own = 0 assigns.
  void (*combine)(View out, double own, ConstView in, double scale, const double* offset, int rows,
                  int columns);
  // Weighted mean and variance of each row.
  void (*moments)(double* mean, double* variance, ConstView in, const double* weights, int rows,
                  int columns);
  // Runs independent multiply-adds from registers, and returns how many flops they were.
  double (*peak_flops)(int rounds);
};

enum class InstructionSet { k128, kAvx2, kAvx512 };

// Those that this processor runs, narrowest first.
std::vector<InstructionSet> available_instruction_sets();
InstructionSet instruction_set();
void use_instruction_set(InstructionSet choice);
const Kernels& kernels();

const Kernels& kernels_128();
const Kernels& kernels_avx2();
const Kernels& kernels_avx512();

}  // namespace nestedsmoother
