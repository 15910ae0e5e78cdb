// The code from here to end.h is compiled for AVX2. Shared headers must come before, so that
// their code stays portable.
#include <immintrin.h>

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx2,fma")
#endif

#ifndef NESTEDSMOOTHER_SIMD_AVX2
#define NESTEDSMOOTHER_SIMD_AVX2
namespace nestedsmoother::simd_avx2 {

constexpr int kWidth = 4;
constexpr int kTileVectors = 3;
#include "math/simd/vector.h"

inline Bits multiply_low(Bits a, Bits b) { return Bits(_mm256_mul_epu32(__m256i(a), __m256i(b))); }
// Whether some lane is not zero.
inline bool any(Vector flags) { return _mm256_movemask_pd(__m256d(flags != 0)) != 0; }

}  // namespace nestedsmoother::simd_avx2
#endif
