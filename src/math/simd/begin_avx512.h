// The code from here to end.h is compiled for AVX-512. Shared headers must come before, so that
// their code stays portable.
#include <immintrin.h>

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx512f,avx2,fma"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx512f,avx2,fma")
#endif

#ifndef NESTEDSMOOTHER_SIMD_AVX512
#define NESTEDSMOOTHER_SIMD_AVX512
namespace nestedsmoother::simd_avx512 {

constexpr int kWidth = 8;
constexpr int kTileVectors = 3;
#include "math/simd/vector.h"

inline Bits multiply_low(Bits a, Bits b) {
  return Bits(_mm512_maskz_mul_epu32(0xFF, __m512i(a), __m512i(b)));
}
// Whether some lane is not zero.
inline bool any(Vector flags) { return _mm512_cmp_pd_mask(flags, Vector{}, _CMP_NEQ_UQ) != 0; }

}  // namespace nestedsmoother::simd_avx512
#endif
