// The kernels for AVX2.
#include <cmath>
#include <limits>

#include "math/kernels.h"
#include "math/philox.h"

#ifdef NESTEDSMOOTHER_WIDE_VECTORS
#include "math/simd/begin_avx2.h"
namespace nestedsmoother::simd_avx2 {
#include "math/simd/table.h"
}  // namespace nestedsmoother::simd_avx2
#include "math/simd/end.h"

const nestedsmoother::Kernels& nestedsmoother::kernels_avx2() { return simd_avx2::kTable; }
#endif
