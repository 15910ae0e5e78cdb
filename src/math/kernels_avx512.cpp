// The kernels for AVX-512.
#include <cmath>
#include <limits>

#include "math/kernels.h"
#include "math/philox.h"

#ifdef NESTEDSMOOTHER_WIDE_VECTORS
#include "math/simd/begin_avx512.h"
namespace nestedsmoother::simd_avx512 {
#include "math/simd/table.h"
}  // namespace nestedsmoother::simd_avx512
#include "math/simd/end.h"

const nestedsmoother::Kernels& nestedsmoother::kernels_avx512() { return simd_avx512::kTable; }
#endif
