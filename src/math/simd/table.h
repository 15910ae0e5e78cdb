// Gathers one instruction set's kernels.
#include "math/simd/dense.h"
#include "math/simd/elementwise.h"
#include "math/simd/normals.h"
#include "math/simd/sigma.h"
#include "math/simd/sparse.h"
#include "math/simd/triangular.h"

constexpr Kernels kTable{kWidth,       multiply,        factor,     solve,         transpose,
                         mirror_upper, sparse_multiply, congruence, spread_points, reduce_points,
                         normals,      euler,           combine,    moments,       peak_flops};
