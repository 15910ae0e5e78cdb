// The kernels for 128-bit vectors.
#include <cmath>
#include <limits>

#include "math/kernels.h"
#include "math/philox.h"

// This comes last, as for the wider sets.
#include "math/simd/begin_128.h"
namespace nestedsmoother::simd_128 {
#include "math/simd/table.h"
}  // namespace nestedsmoother::simd_128

const nestedsmoother::Kernels& nestedsmoother::kernels_128() { return simd_128::kTable; }
