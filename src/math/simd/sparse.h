// Products of a sparse map with dense matrices, in square tiles that transpose in registers.

enum class TileStore { kPlain, kTransposed, kBoth };

// Rows row..row + kWidth of map * in, at the tiles that start at columns start[0..Vectors).
template <TileStore Store, int Vectors>
NESTEDSMOOTHER_INLINE void sparse_tiles(View out, const SparseView& map, ConstView in, int row,
                                        const int* start) {
  Vector sum[Vectors][kWidth] = {};
  const double* from[Vectors];
  NESTEDSMOOTHER_UNROLL
  for (int v = 0; v < Vectors; ++v) from[v] = in.data + start[v];
  std::ptrdiff_t entry = map.row_start[row];
  NESTEDSMOOTHER_UNROLL
  for (int i = 0; i < kWidth; ++i) {
    for (const std::ptrdiff_t end = map.row_start[row + i + 1]; entry < end; ++entry) {
      const Vector weight = broadcast(map.value[entry]);
      const std::ptrdiff_t offset = map.column[entry] * in.stride;
      NESTEDSMOOTHER_UNROLL
      for (int v = 0; v < Vectors; ++v) sum[v][i] += weight * load(from[v] + offset);
    }
  }
  NESTEDSMOOTHER_UNROLL
  for (int v = 0; v < Vectors; ++v) {
    if constexpr (Store != TileStore::kTransposed) store_tile(out.at(row, start[v]), sum[v]);
    if constexpr (Store == TileStore::kPlain) continue;
    transpose_tile(sum[v]);
    if (Store == TileStore::kBoth && start[v] == row) {
      NESTEDSMOOTHER_UNROLL
      for (int i = 0; i < kWidth; ++i) sum[v][i] = 0.5 * (sum[v][i] + load(out[row + i] + row));
    }
    store_tile(out.at(start[v], row), sum[v]);
  }
}

// One strip of rows, from column `first` on. A transposed strip feeds only the upper triangle of
// a congruence, so it skips the columns that no row up to this strip uses.
template <TileStore Store>
NESTEDSMOOTHER_INLINE void sparse_strip(View out, const SparseView& map, ConstView in, int row,
                                        int first, int columns) {
  int start[kTileVectors] = {};
  int count = 0;
  for (int j = first; j < columns; j += kWidth) {
    if constexpr (Store == TileStore::kTransposed) {
      bool used = false;
      NESTEDSMOOTHER_UNROLL
      for (int k = 0; k < kWidth / 2; ++k) used |= map.first_row[j / 2 + k] < row + kWidth;
      if (!used) continue;
    }
    start[count++] = j;
    if (count == kTileVectors) {
      sparse_tiles<Store, kTileVectors>(out, map, in, row, start);
      count = 0;
    }
  }
  if (count == 2) sparse_tiles<Store, 2>(out, map, in, row, start);
  if (count == 1) sparse_tiles<Store, 1>(out, map, in, row, start);
}

inline void sparse_multiply(View out, const SparseView& shared_map, ConstView in, int columns) {
  const SparseView map = shared_map;  // a local copy cannot alias the stores
  for (int row = 0; row < map.rows; row += kWidth) {
    sparse_strip<TileStore::kPlain>(out, map, in, row, 0, columns);
  }
}

inline void congruence(View out, const SparseView& shared_map, ConstView in, View scratch) {
  const SparseView map = shared_map;
  for (int row = 0; row < map.rows; row += kWidth) {
    sparse_strip<TileStore::kTransposed>(scratch, map, in, row, 0, map.columns);
  }
  for (int row = 0; row < map.rows; row += kWidth) {
    sparse_strip<TileStore::kBoth>(out, map, scratch, row, row, map.rows);
  }
}
