// Products of a sparse map with dense matrices. A row's few weights stay in registers while it
// runs along the dense rows that they multiply.

constexpr int kMostTerms = 6;

// The tiles are the first columns of the vectors wanted.
struct Tiles {
  const int* begin;
  const int* end;
};

template <int Terms, bool Add>
NESTEDSMOOTHER_INLINE void add_terms(double* out, const int* column, const double* value,
                                     ConstView in, Tiles tiles) {
  const double* from[Terms + 1];
  Vector weight[Terms + 1];
  NESTEDSMOOTHER_UNROLL
  for (int k = 0; k < Terms; ++k) {
    from[k] = in[column[k]];
    weight[k] = broadcast(value[k]);
  }
  for (const int* tile = tiles.begin; tile != tiles.end; ++tile) {
    const std::ptrdiff_t j = *tile;
    Vector sum = Add ? load(out + j) : Vector{};
    NESTEDSMOOTHER_UNROLL
    for (int k = 0; k < Terms; ++k) {
      sum = k == 0 && !Add ? weight[k] * load(from[k] + j) : sum + weight[k] * load(from[k] + j);
    }
    store(out + j, sum);
  }
}

template <int Terms = kMostTerms>
NESTEDSMOOTHER_INLINE void assign_terms(int count, double* out, const int* column,
                                        const double* value, ConstView in, Tiles tiles) {
  if (count == Terms) {
    add_terms<Terms, false>(out, column, value, in, tiles);
  } else if constexpr (Terms > 0) {
    assign_terms<Terms - 1>(count, out, column, value, in, tiles);
  }
}

// Rows row..row + kWidth of map * in.
NESTEDSMOOTHER_INLINE void sparse_strip(View out, const SparseView& map, int row, ConstView in,
                                        Tiles tiles) {
  if (map.columns > kPolledColumns) stop_if_thread_cancelled();
  for (int i = 0; i < kWidth; ++i) {
    const int start = map.row_start[row + i];
    const int end = map.row_start[row + i + 1];
    const int count = end - start <= kMostTerms ? end - start : (end - start) % kMostTerms;
    assign_terms(count, out[i], map.column + start, map.value + start, in, tiles);
    for (int entry = start + count; entry < end; entry += kMostTerms) {
      add_terms<kMostTerms, true>(out[i], map.column + entry, map.value + entry, in, tiles);
    }
  }
}

inline void sparse_multiply(View out, const SparseView& shared_map, ConstView in) {
  const SparseView map = shared_map;  // a local copy cannot alias the stores
  const Tiles tiles{map.every_tile, map.every_tile + vectors_for(map.columns)};
  for (int row = 0; row < map.rows; row += kWidth)
    sparse_strip(out.at(row, 0), map, row, in, tiles);
}

// The first product feeds only the upper triangle of the second, so each of its strips skips the
// columns that no row up to there uses. In place, the block of the identity rows is left alone.
inline void congruence(View out, const SparseView& shared_map, ConstView in, View scratch) {
  const SparseView map = shared_map;
  const View strip{scratch[padded(map.columns)], scratch.stride};
  const int first = out.data == in.data ? map.identity_rows : 0;
  for (int row = first; row < map.rows; row += kWidth) {
    const Tiles tiles{map.tiles_by_first_use,
                      map.tiles_by_first_use + map.tiles_used[row / kWidth]};
    sparse_strip(strip, map, row, in, tiles);
    for (const int* tile = tiles.begin; tile != tiles.end; ++tile) {
      move_transposed(scratch.at(*tile, row), strip.at(0, *tile));
    }
  }
  for (int row = 0; row < first; row += kWidth) {
    for (int j = first; j < map.rows; j += kWidth) {
      Vector tile[kWidth];
      load_tile(tile, scratch.at(row, j));
      store_tile(out.at(row, j), tile);
      transpose_tile(tile);
      store_tile(out.at(j, row), tile);
    }
  }
  for (int row = first; row < map.rows; row += kWidth) {
    const Tiles tiles{map.every_tile + row / kWidth, map.every_tile + vectors_for(map.rows)};
    sparse_strip(out.at(row, 0), map, row, scratch, tiles);
    mirror_strip(out, row, map.rows);
  }
}
