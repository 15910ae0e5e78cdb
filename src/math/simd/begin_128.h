// The basics of 128-bit vectors, which every processor runs.
#ifdef __SSE2__
#include <emmintrin.h>
#endif

#ifndef NESTEDSMOOTHER_SIMD_128
#define NESTEDSMOOTHER_SIMD_128
namespace nestedsmoother::simd_128 {

constexpr int kWidth = 2;
constexpr int kTileVectors = 3;
#include "math/simd/vector.h"

#ifdef __SSE2__
inline Bits multiply_low(Bits a, Bits b) { return Bits(_mm_mul_epu32(__m128i(a), __m128i(b))); }
#else
inline Bits multiply_low(Bits a, Bits b) { return (a & 0xFFFFFFFFU) * (b & 0xFFFFFFFFU); }
#endif
// Whether some lane is not zero.
inline bool any(Vector flags) { return flags[0] != 0 || flags[1] != 0; }

}  // namespace nestedsmoother::simd_128
#endif
