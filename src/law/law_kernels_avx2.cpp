// The laws for AVX2.
#include "law/law_kernels.h"
#include "law/search.h"
#include "math/incomplete_beta.h"
#include "math/philox.h"

#ifdef NESTEDSMOOTHER_WIDE_VECTORS
#include "math/simd/begin_avx2.h"
namespace nestedsmoother::simd_avx2 {
#include "law/simd/table.h"
}  // namespace nestedsmoother::simd_avx2
#include "math/simd/end.h"

const nestedsmoother::LawKernels& nestedsmoother::law_kernels_avx2() {
  return simd_avx2::kLawTable;
}
#endif
