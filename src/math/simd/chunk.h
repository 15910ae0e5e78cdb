// A few vectors of neighbouring lanes, which a kernel on packs handles as one number.

template <int Parts>
struct Chunk {
  static constexpr int kCount = Parts * kWidth;
  Vector part[Parts];
};

template <int Parts>
NESTEDSMOOTHER_INLINE Chunk<Parts> load_chunk(const double* from) {
  Chunk<Parts> chunk;
  NESTEDSMOOTHER_UNROLL
  for (int k = 0; k < Parts; ++k) chunk.part[k] = load(from + k * kWidth);
  return chunk;
}

template <int Parts>
NESTEDSMOOTHER_INLINE Chunk<Parts> chunk_of(double value) {
  Chunk<Parts> chunk;
  NESTEDSMOOTHER_UNROLL
  for (int k = 0; k < Parts; ++k) chunk.part[k] = broadcast(value);
  return chunk;
}

template <int Parts>
NESTEDSMOOTHER_INLINE void store(double* to, const Chunk<Parts>& chunk) {
  NESTEDSMOOTHER_UNROLL
  for (int k = 0; k < Parts; ++k) store(to + k * kWidth, chunk.part[k]);
}

template <int Parts>
NESTEDSMOOTHER_INLINE Chunk<Parts> times(Chunk<Parts> a, const Chunk<Parts>& b) {
  NESTEDSMOOTHER_UNROLL
  for (int k = 0; k < Parts; ++k) a.part[k] *= b.part[k];
  return a;
}

// sum + a * b.
template <int Parts>
NESTEDSMOOTHER_INLINE Chunk<Parts> plus(Chunk<Parts> sum, const Chunk<Parts>& a,
                                        const Chunk<Parts>& b) {
  NESTEDSMOOTHER_UNROLL
  for (int k = 0; k < Parts; ++k) sum.part[k] += a.part[k] * b.part[k];
  return sum;
}

// sum - a * b.
template <int Parts>
NESTEDSMOOTHER_INLINE Chunk<Parts> minus(Chunk<Parts> sum, const Chunk<Parts>& a,
                                         const Chunk<Parts>& b) {
  NESTEDSMOOTHER_UNROLL
  for (int k = 0; k < Parts; ++k) sum.part[k] -= a.part[k] * b.part[k];
  return sum;
}

// A local copy cannot alias a kernel's stores, and a narrow pack's sizes become constants in it.
template <bool Narrow>
NESTEDSMOOTHER_INLINE PackLayout own_layout(const PackLayout& pack) {
  return Narrow ? PackLayout{kLanes, kLanes, pack.offsets} : pack;
}
