// The kernels of reactions for AVX-512.
#include "law/search.h"
#include "math/incomplete_beta.h"
#include "math/philox.h"
#include "process/reaction_kernels.h"

#ifdef NESTEDSMOOTHER_WIDE_VECTORS
#include "math/simd/begin_avx512.h"
namespace nestedsmoother::simd_avx512 {
#include "process/simd/table.h"
}  // namespace nestedsmoother::simd_avx512
#include "math/simd/end.h"

const nestedsmoother::ReactionKernels& nestedsmoother::reaction_kernels_avx512() {
  return simd_avx512::kReactionTable;
}
#endif
