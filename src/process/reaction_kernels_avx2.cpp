// The kernels of reactions for AVX2.
#include "law/search.h"
#include "math/incomplete_beta.h"
#include "math/philox.h"
#include "process/reaction_kernels.h"

#ifdef NESTEDSMOOTHER_WIDE_VECTORS
#include "math/simd/begin_avx2.h"
namespace nestedsmoother::simd_avx2 {
#include "process/simd/table.h"
}  // namespace nestedsmoother::simd_avx2
#include "math/simd/end.h"

const nestedsmoother::ReactionKernels& nestedsmoother::reaction_kernels_avx2() {
  return simd_avx2::kReactionTable;
}
#endif
