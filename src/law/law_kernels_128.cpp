// The laws for 128-bit vectors.
#include "law/law_kernels.h"
#include "law/search.h"
#include "math/incomplete_beta.h"
#include "math/philox.h"

// This comes last, as for the wider sets.
#include "math/simd/begin_128.h"
namespace nestedsmoother::simd_128 {
#include "law/simd/table.h"
}  // namespace nestedsmoother::simd_128

const nestedsmoother::LawKernels& nestedsmoother::law_kernels_128() { return simd_128::kLawTable; }
