// Gathers one instruction set's kernels.
#include "math/simd/chunk.h"
#include "math/simd/dense.h"
#include "math/simd/elementwise.h"
#include "math/simd/exponential.h"
#include "math/simd/guidance.h"
#include "math/simd/normals.h"
#include "math/simd/probability.h"
#include "math/simd/quadrature.h"
#include "math/simd/row_program.h"
#include "math/simd/second_order.h"
#include "math/simd/sigma.h"
#include "math/simd/sparse.h"
#include "math/simd/triangular.h"
// These use the ones above.
#include "math/simd/pack_dense.h"
#include "math/simd/pack_sparse.h"

// Dense kernels take Tile by Tile entries and Parts vectors of lanes at a time.
template <int Tile, int Parts, auto Transform>
constexpr PackKernels kPackTable{Transform,
                                 pack_project<Parts>,
                                 pack_subtract_mapped<Parts>,
                                 pack_fill<Parts>,
                                 pack_multiply<Tile, Parts>,
                                 pack_factor<Tile, Parts>,
                                 pack_solve,
                                 pack_shift<Parts>,
                                 pack_add_product<Parts>,
                                 pack_clear_negative,
                                 pack_add_weighted,
                                 pack_spread_points<Parts == 1>,
                                 pack_reduce_points<Parts == 1>};

// Short vectors go in pairs in a congruence, which use more of each cache line and share indices.
constexpr bool kShort = kWidth < kLanes;
constexpr PackKernels kNarrow =
    kPackTable<(kShort ? 3 : 4), 1, pack_congruence<4, (kShort ? 2 : 1)>>;
constexpr PackKernels kWide = kPackTable<1, 4, wide_congruence>;

constexpr Kernels kTable{kWidth,
                         multiply,
                         factor,
                         solve,
                         transpose,
                         mirror_upper,
                         sparse_multiply,
                         congruence,
                         spread_points,
                         reduce_points,
                         normals,
                         increment,
                         combine,
                         regress,
                         moments,
                         mix,
                         add_log_density,
                         reweight,
                         second_order,
                         clamp,
                         reaches,
                         run_rows,
                         small_exponential<>,
                         place_nodes,
                         weigh_nodes,
                         steer,
                         divide_by_mixture,
                         lane_peaks,
                         exponentiate,
                         add_logs,
                         lane_products,
                         peak_flops,
                         kNarrow,
                         kWide};
