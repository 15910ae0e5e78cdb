// The files of this folder are included once per instruction set, inside its own namespace, which
// defines kWidth (doubles a vector) and kTileVectors (vectors across a register tile).

#define NESTEDSMOOTHER_UNROLL _Pragma("GCC unroll 16")
#define NESTEDSMOOTHER_INLINE inline __attribute__((always_inline))

using Vector = double __attribute__((vector_size(8 * kWidth)));
using Bits = unsigned long long __attribute__((vector_size(8 * kWidth)));

NESTEDSMOOTHER_INLINE Vector load(const double* from) {
  Vector value;
  __builtin_memcpy(&value, from, sizeof value);
  return value;
}

NESTEDSMOOTHER_INLINE void store(double* to, Vector value) {
  __builtin_memcpy(to, &value, sizeof value);
}

NESTEDSMOOTHER_INLINE Vector broadcast(double value) { return value - Vector{}; }

#include <nestedsmoother/elementary.h>

constexpr double kHalfLogTwoPi = 0.9189385332046728;

constexpr int vectors_for(int columns) { return (columns + kWidth - 1) / kWidth; }

NESTEDSMOOTHER_INLINE int at_most(int value, int limit) { return value < limit ? value : limit; }

NESTEDSMOOTHER_INLINE double lane_sum(Vector value) {
  double sum = 0;
  NESTEDSMOOTHER_UNROLL
  for (int lane = 0; lane < kWidth; ++lane) sum += value[lane];
  return sum;
}

NESTEDSMOOTHER_INLINE Vector low_word_value(Bits word) {
  return Vector((word & 0xFFFFFFFFU) | 0x4330000000000000U) - 0x1p52;
}

template <int... Lane>
struct LaneList {};
template <int Count, int... Lane>
struct AllLanes : AllLanes<Count - 1, Count - 1, Lane...> {};
template <int... Lane>
struct AllLanes<0, Lane...> : LaneList<Lane...> {};

// Alternates runs of Span lanes from a and b, starting at lane Offset of each.
template <int Span, int Offset, int... Lane>
NESTEDSMOOTHER_INLINE Vector interleave(Vector a, Vector b, LaneList<Lane...> /*lanes*/) {
#ifdef __clang__
  return __builtin_shufflevector(a, b, (Lane + Offset + ((Lane & Span) ? kWidth - Span : 0))...);
#else
  return __builtin_shuffle(a, b, Bits{(Lane + Offset + ((Lane & Span) ? kWidth - Span : 0))...});
#endif
}

template <int Span = 1>
NESTEDSMOOTHER_INLINE void transpose_tile(Vector (&tile)[kWidth]) {
  if constexpr (Span < kWidth) {
    NESTEDSMOOTHER_UNROLL
    for (int i = 0; i < kWidth; ++i) {
      if ((i & Span) != 0) continue;
      const Vector low = interleave<Span, 0>(tile[i], tile[i | Span], AllLanes<kWidth>{});
      tile[i | Span] = interleave<Span, Span>(tile[i], tile[i | Span], AllLanes<kWidth>{});
      tile[i] = low;
    }
    transpose_tile<2 * Span>(tile);
  }
}

NESTEDSMOOTHER_INLINE void load_tile(Vector (&tile)[kWidth], ConstView from) {
  NESTEDSMOOTHER_UNROLL
  for (int i = 0; i < kWidth; ++i) tile[i] = load(from[i]);
}

NESTEDSMOOTHER_INLINE void store_tile(View to, const Vector (&tile)[kWidth]) {
  NESTEDSMOOTHER_UNROLL
  for (int i = 0; i < kWidth; ++i) store(to[i], tile[i]);
}
