// Products of sparse maps with the symmetric matrices of a pack.

// One chunk of lanes of a congruence. A few rows of map * in at a time wait in a strip, which holds
// each column's chunks together.
template <int Strip, int Parts>
struct Congruence {
  static constexpr int kCount = Chunk<Parts>::kCount;
  static_assert(Strip * kCount <= kWideLanes);

  PackLayout pack;
  PackSparse map;
  const double* in;
  double* strip;

  // Adds Terms entries of a row of the map, times `in`, to that row of the strip.
  template <int Terms, bool Add>
  NESTEDSMOOTHER_INLINE void gather(double* own, int entry, int used) const {
    const int* offsets[Terms + 1];
    Chunk<Parts> weight[Terms + 1];
    NESTEDSMOOTHER_UNROLL
    for (int k = 0; k < Terms; ++k) {
      offsets[k] = pack.offsets[map.column[entry + k]];
      weight[k] = load_chunk<Parts>(map.value + (entry + k) * pack.pitch);
    }
    for (int place = 0; place < used; ++place) {
      const std::ptrdiff_t column = map.columns_by_first_use[place];
      double* const to = own + column * Strip * kCount;
      Chunk<Parts> sum = Add ? load_chunk<Parts>(to) : chunk_of<Parts>(0);
      NESTEDSMOOTHER_UNROLL
      for (int k = 0; k < Terms; ++k) {
        sum = plus(sum, weight[k], load_chunk<Parts>(in + offsets[k][column]));
      }
      store(to, sum);
    }
  }

  template <int Terms = kMostTerms>
  NESTEDSMOOTHER_INLINE void gather_first(int count, double* own, int entry, int used) const {
    if (count == Terms) {
      gather<Terms, false>(own, entry, used);
    } else if constexpr (Terms > 0) {
      gather_first<Terms - 1>(count, own, entry, used);
    }
  }

  // Column `column` of strip * map', for the rows of the strip from `row`.
  template <bool Edge>
  NESTEDSMOOTHER_INLINE void finish(double* const (&to)[Strip], int row, int column) const {
    Chunk<Parts> sum[Strip];
    NESTEDSMOOTHER_UNROLL
    for (int i = 0; i < Strip; ++i) sum[i] = chunk_of<Parts>(0);
    const double* value = map.value + map.row_start[column] * pack.pitch;
    for (std::ptrdiff_t entry = map.row_start[column]; entry < map.row_start[column + 1];
         ++entry, value += pack.pitch) {
      const Chunk<Parts> weight = load_chunk<Parts>(value);
      const double* const from = strip + std::ptrdiff_t{map.column[entry]} * Strip * kCount;
      NESTEDSMOOTHER_UNROLL
      for (int i = 0; i < Strip; ++i) {
        sum[i] = plus(sum[i], weight, load_chunk<Parts>(from + i * kCount));
      }
    }
    NESTEDSMOOTHER_UNROLL
    for (int i = 0; i < Strip; ++i) {
      if (Edge && (column > row + i || row + i >= map.rows)) continue;
      store(to[i] + column * pack.pitch, sum[i]);
    }
  }

  // NOLINTNEXTLINE(readability-non-const-parameter): written through `to`
  NESTEDSMOOTHER_INLINE void write_rows(double* out, int row) const {
    const int end = at_most(row + Strip, map.rows);
    double* to[Strip] = {};
    for (int i = row; i < end; ++i) {
      to[i - row] = out + triangle(i) * pack.pitch;
      const int start = map.row_start[i];
      const int terms = map.row_start[i + 1] - start;
      const int count = terms <= kMostTerms ? terms : terms % kMostTerms;
      double* const own = strip + (i - row) * kCount;
      gather_first(count, own, start, map.columns_used[i]);
      for (int entry = start + count; entry < start + terms; entry += kMostTerms) {
        gather<kMostTerms, true>(own, entry, map.columns_used[i]);
      }
    }
    const int whole = end - row == Strip ? row + 1 : 0;
    for (int j = 0; j < whole; ++j) finish<false>(to, row, j);
    for (int j = whole; Strip > 1 && j < end; ++j) finish<true>(to, row, j);
  }
};

template <int Strip, int Parts>
void pack_congruence(const PackLayout& pack, double* out, const PackSparse& map, const double* in,
                     double* scratch) {  // NOLINT(readability-non-const-parameter): the strip
  constexpr int kCount = Chunk<Parts>::kCount;
  constexpr bool kIsNarrow = Strip == 4;
  Congruence<Strip, Parts> chunk{own_layout<kIsNarrow>(pack), map, in, scratch};
  const int width = chunk.pack.width;
  // A narrow pack's chunks share cache lines. A wide one's do not, and each fits the cache alone.
  const int together = kIsNarrow ? width : kCount;
  for (int first = 0; first < width; first += together) {
    for (int row = map.first_row; row < chunk.map.rows; row += Strip) {
      for (int lane = first; lane < first + together; lane += kCount) {
        chunk.in = in + lane;
        chunk.map.value = map.value + lane;
        chunk.write_rows(out + lane, row);
      }
    }
  }
}

// Pairs of rows share the loads of the map, which pays for their overhead only in larger matrices.
inline void wide_congruence(const PackLayout& pack, double* out, const PackSparse& map,
                            const double* in, double* scratch) {
  if (map.rows < kLargeInWidePack) return pack_congruence<1, 4>(pack, out, map, in, scratch);
  pack_congruence<2, 2>(pack, out, map, in, scratch);
}

// One row of the map times the vector whose entry j lies at from + place(j).
template <int Parts, typename Place>
NESTEDSMOOTHER_INLINE Chunk<Parts> map_row(const PackLayout& pack, const PackSparse& map, int row,
                                           int lane, const double* from, const Place& place) {
  Chunk<Parts> sum = chunk_of<Parts>(0);
  for (int entry = map.row_start[row]; entry < map.row_start[row + 1]; ++entry) {
    sum = plus(sum, load_chunk<Parts>(map.value + entry * pack.pitch + lane),
               load_chunk<Parts>(from + place[map.column[entry]] + lane));
  }
  return sum;
}

struct Strided {
  std::ptrdiff_t stride;
  NESTEDSMOOTHER_INLINE std::ptrdiff_t operator[](int index) const { return index * stride; }
};

template <int Parts>
void pack_project(const PackLayout& shared_pack, View out, View cross, const PackSparse& shared_map,
                  const double* in) {
  const PackLayout pack = own_layout<Parts == 1>(shared_pack);
  const PackSparse map = shared_map;
  for (int row = 0; row < map.rows; ++row) {
    const std::ptrdiff_t at = row * pack.pitch;
    for (int lane = 0; lane < pack.width; lane += Chunk<Parts>::kCount) {
      for (int i = 0; i < map.columns; ++i) {
        store(cross[i] + at + lane, map_row<Parts>(pack, map, row, lane, in, pack.offsets[i]));
      }
      for (int other = row; other < map.rows; ++other) {
        store(out[other] + at + lane,
              map_row<Parts>(pack, map, other, lane, cross.data + at, Strided{cross.stride}));
      }
    }
  }
}

template <int Parts>
void pack_subtract_mapped(const PackLayout& pack, View out, const PackSparse& map,
                          ConstView vectors) {
  for (int row = 0; row < map.rows; ++row) {
    for (int lane = 0; lane < pack.width; lane += Chunk<Parts>::kCount) {
      const Chunk<Parts> sum =
          map_row<Parts>(pack, map, row, lane, vectors.data, Strided{vectors.stride});
      store(out[row] + lane, minus(load_chunk<Parts>(out[row] + lane), chunk_of<Parts>(1), sum));
    }
  }
}

template <int Parts>
void pack_fill(const PackLayout& shared_pack, double* values, const Link* links, int count,
               ConstView table, double scale) {
  const PackLayout pack = own_layout<Parts == 1>(shared_pack);
  for (int k = 0; k < count; ++k) {
    const Link link = links[k];
    for (int lane = 0; lane < pack.width; lane += Chunk<Parts>::kCount) {
      store(values + link.place * pack.pitch + lane,
            plus(load_chunk<Parts>(values + link.base * pack.pitch + lane), chunk_of<Parts>(scale),
                 load_chunk<Parts>(table[link.source] + lane)));
    }
  }
}
