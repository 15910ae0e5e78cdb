// The kernels for AVX-512. Shared headers come before the target, so their code stays portable.
#include <cmath>
#include <limits>

#include "math/kernels.h"
#include "math/philox.h"

#ifdef NESTEDSMOOTHER_WIDE_VECTORS
#include <immintrin.h>

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx512f,avx2,fma"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx512f,avx2,fma")
#endif

namespace nestedsmoother::simd_avx512 {

constexpr int kWidth = 8;
constexpr int kTileVectors = 3;
#include "math/simd/vector.h"

inline Bits multiply_low(Bits a, Bits b) {
  return Bits(_mm512_maskz_mul_epu32(0xFF, __m512i(a), __m512i(b)));
}
#include "math/simd/table.h"

}  // namespace nestedsmoother::simd_avx512

#ifdef __clang__
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif

const nestedsmoother::Kernels& nestedsmoother::kernels_avx512() { return simd_avx512::kTable; }
#endif
