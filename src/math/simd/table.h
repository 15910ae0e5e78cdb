// Gathers one instruction set's kernels.
#include "math/simd/dense.h"
#include "math/simd/elementwise.h"
#include "math/simd/normals.h"
#include "math/simd/sparse.h"
#include "math/simd/triangular.h"

constexpr Kernels kTable{multiply,   factor,  solve, transpose, mirror_upper, sparse_multiply,
                         congruence, normals, euler, combine,   moments,      peak_flops};
