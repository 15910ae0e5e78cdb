// The kernels for 128-bit vectors, which every processor runs.
#include <cmath>
#include <limits>

#include "math/kernels.h"
#include "math/philox.h"

#ifdef __SSE2__
#include <emmintrin.h>
#endif

namespace nestedsmoother::simd_128 {

constexpr int kWidth = 2;
constexpr int kTileVectors = 3;
#include "math/simd/vector.h"

#ifdef __SSE2__
inline Bits multiply_low(Bits a, Bits b) { return Bits(_mm_mul_epu32(__m128i(a), __m128i(b))); }
#else
inline Bits multiply_low(Bits a, Bits b) { return (a & 0xFFFFFFFFU) * (b & 0xFFFFFFFFU); }
#endif
#include "math/simd/table.h"

}  // namespace nestedsmoother::simd_128

const nestedsmoother::Kernels& nestedsmoother::kernels_128() { return simd_128::kTable; }
