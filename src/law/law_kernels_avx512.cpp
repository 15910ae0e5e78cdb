// The laws for AVX-512.
#include "law/law_kernels.h"
#include "law/search.h"
#include "math/incomplete_beta.h"
#include "math/philox.h"

#ifdef NESTEDSMOOTHER_WIDE_VECTORS
#include "math/simd/begin_avx512.h"
namespace nestedsmoother::simd_avx512 {
#include "law/simd/table.h"
}  // namespace nestedsmoother::simd_avx512
#include "math/simd/end.h"

const nestedsmoother::LawKernels& nestedsmoother::law_kernels_avx512() {
  return simd_avx512::kLawTable;
}
#endif
