// Gathers one instruction set's kernels.
#include "math/simd/dense.h"
#include "math/simd/elementwise.h"
#include "math/simd/normals.h"
#include "math/simd/sigma.h"
#include "math/simd/sparse.h"
#include "math/simd/triangular.h"
// These use the ones above.
#include "math/simd/lane_dense.h"
#include "math/simd/lane_sparse.h"

constexpr LaneKernels kLaneTable{lane_congruence,   lane_gram,          lane_factor,
                                 lane_project,      lane_add_product,   lane_add_scaled,
                                 lane_add_weighted, lane_spread_points, lane_reduce_points};

constexpr Kernels kTable{kWidth,        multiply,      factor,          solve,
                         transpose,     mirror_upper,  sparse_multiply, congruence,
                         spread_points, reduce_points, normals,         euler,
                         combine,       moments,       peak_flops,      kLaneTable};
