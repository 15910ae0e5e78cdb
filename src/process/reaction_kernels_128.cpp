// The kernels of reactions for 128-bit vectors.
#include "law/search.h"
#include "math/incomplete_beta.h"
#include "math/philox.h"
#include "process/reaction_kernels.h"

// This comes last, as for the wider sets.
#include "math/simd/begin_128.h"
namespace nestedsmoother::simd_128 {
#include "process/simd/table.h"
}  // namespace nestedsmoother::simd_128

const nestedsmoother::ReactionKernels& nestedsmoother::reaction_kernels_128() {
  return simd_128::kReactionTable;
}
