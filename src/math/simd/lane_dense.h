// Dense algebra on packs, in square register tiles. Narrow vectors go over a pack in turns.

constexpr int kLaneTile = kWidth == 8 ? 4 : 3;

using LaneTile = Vector[kLaneTile][kLaneTile];

NESTEDSMOOTHER_INLINE int at_most(int value, int limit) { return value < limit ? value : limit; }

// Products of the rows from `row` with those from `column`. Rows past the end repeat the last.
NESTEDSMOOTHER_INLINE void row_products(LaneTile& sum, ConstView panel, int row, int column,
                                        int rows, int depth) {
  const double* left[kLaneTile];
  const double* right[kLaneTile];
  NESTEDSMOOTHER_UNROLL
  for (int i = 0; i < kLaneTile; ++i) {
    left[i] = panel[at_most(row + i, rows - 1)];
    right[i] = panel[at_most(column + i, rows - 1)];
    NESTEDSMOOTHER_UNROLL
    for (int j = 0; j < kLaneTile; ++j) sum[i][j] = Vector{};
  }
  for (std::ptrdiff_t k = 0; k < depth * kLanes; k += kLanes) {
    Vector across[kLaneTile];
    NESTEDSMOOTHER_UNROLL
    for (int j = 0; j < kLaneTile; ++j) across[j] = load(right[j] + k);
    NESTEDSMOOTHER_UNROLL
    for (int i = 0; i < kLaneTile; ++i) {
      const Vector down = load(left[i] + k);
      NESTEDSMOOTHER_UNROLL
      for (int j = 0; j < kLaneTile; ++j) sum[i][j] += down * across[j];
    }
  }
}

NESTEDSMOOTHER_INLINE int tile_depth(const LaneGram& task, int row) {
  if (task.depths == nullptr) return task.depth;
  int depth = 0;
  for (int i = row; i < at_most(row + kLaneTile, task.size); ++i) {
    if (task.depths[i] > depth) depth = task.depths[i];
  }
  return depth;
}

template <bool Edge, bool Based>
NESTEDSMOOTHER_INLINE void gram_tile(const LaneGram& task, int row, int column, int depth) {
  for (int lane = 0; lane < kLanes; lane += kWidth) {
    LaneTile sum;
    row_products(sum, task.panel.at(0, lane), row, column, task.size, depth);
    NESTEDSMOOTHER_UNROLL
    for (int i = 0; i < kLaneTile; ++i) {
      if (Edge && row + i >= task.size) break;
      const std::ptrdiff_t start = kLanes * (triangle(row + i) + column) + lane;
      NESTEDSMOOTHER_UNROLL
      for (int j = 0; j < kLaneTile; ++j) {
        if (Edge && column + j > row + i) break;
        const std::ptrdiff_t at = start + j * kLanes;
        store(task.out + at,
              Based ? load(task.base + at) + task.scale * sum[i][j] : task.scale * sum[i][j]);
      }
    }
  }
}

template <bool Based>
void gram_tiles(const LaneGram& shared_task) {
  const LaneGram task = shared_task;  // a local copy cannot alias the stores
  for (int row = 0; row < task.size; row += kLaneTile) {
    const int row_depth = tile_depth(task, row);
    for (int column = 0; column <= row; column += kLaneTile) {
      const int depth = at_most(row_depth, tile_depth(task, column));
      if (column == row || row + kLaneTile > task.size) {
        gram_tile<true, Based>(task, row, column, depth);
      } else {
        gram_tile<false, Based>(task, row, column, depth);
      }
    }
  }
}

inline void lane_gram(const LaneGram& task) {
  (task.base == nullptr ? gram_tiles<false> : gram_tiles<true>)(task);
}

// As in factor_block(), a pivot counts as zero relative to its own original variance.
NESTEDSMOOTHER_INLINE Vector inverse_pivot(Vector value, Vector original) {
  constexpr double kRounding = 8 * std::numeric_limits<double>::epsilon();
  const Bits varies = Bits(value > 0) & Bits(value > kRounding * original);
  return Vector(Bits(1 / square_root(value)) & varies);
}

// Finishes Columns columns of a tile of rows. On the diagonal it also finds the pivots.
template <int Columns, bool Diagonal>
NESTEDSMOOTHER_INLINE void factor_tile(View panel, int row, int column, int rows,
                                       Vector (&inverse)[kLaneTile]) {
  LaneTile sum;
  row_products(sum, panel, row, column, rows, column);
  NESTEDSMOOTHER_UNROLL
  for (int i = 0; i < kLaneTile; ++i) {
    if (row + i >= rows) break;
    double* const own = panel[row + i] + column * kLanes;
    NESTEDSMOOTHER_UNROLL
    for (int j = 0; j < Columns; ++j) {
      if (Diagonal && j > i) break;
      const double* const pivot_row = panel[column + j] + column * kLanes;
      const Vector original = load(own + j * kLanes);
      Vector value = original - sum[i][j];
      NESTEDSMOOTHER_UNROLL
      for (int k = 0; k < j; ++k) value -= sum[i][k] * load(pivot_row + k * kLanes);
      if (Diagonal && j == i) inverse[j] = inverse_pivot(value, original);
      sum[i][j] = value * inverse[j];
      store(own + j * kLanes, sum[i][j]);
    }
  }
}

template <int Columns = kLaneTile>
void factor_columns(View panel, int column, int count, int rows) {
  if constexpr (Columns > 1) {
    if (count < Columns) return factor_columns<Columns - 1>(panel, column, count, rows);
  }
  Vector inverse[kLaneTile] = {};
  factor_tile<Columns, true>(panel, column, column, rows, inverse);
  for (int row = column + kLaneTile; row < rows; row += kLaneTile) {
    factor_tile<Columns, false>(panel, row, column, rows, inverse);
  }
}

inline void lane_factor(View panel, int rows, int columns) {
  for (int column = 0; column < columns; column += kLaneTile) {
    for (int lane = 0; lane < kLanes; lane += kWidth) {
      factor_columns(panel.at(0, lane), column, columns - column, rows);
    }
  }
}

inline void lane_add_product(View out, ConstView panel, const double* vector, int rows, int depth,
                             bool lower) {
  for (int i = 0; i < rows; ++i) {
    const int end = kLanes * (lower ? at_most(i + 1, depth) : depth);
    for (int lane = 0; lane < kLanes; lane += kWidth) {
      Vector sum{};
      for (int k = lane; k < end; k += kLanes) sum += load(panel[i] + k) * load(vector + k);
      store(out[i] + lane, load(out[i] + lane) + sum);
    }
  }
}

inline void lane_add_scaled(double* out, const double* base, const double* in, double scale,
                            int packs) {
  for (int k = 0; k < packs * kLanes; k += kWidth) {
    store(out + k, load(base + k) + scale * load(in + k));
  }
}

inline void lane_add_weighted(double* out, const double* in, const double* weights,
                              std::ptrdiff_t packs) {
  for (int lane = 0; lane < kLanes; lane += kWidth) {
    const Vector weight = load(weights + lane);
    const Bits counts = Bits(weight > 0);
    for (std::ptrdiff_t k = lane; k < packs * kLanes; k += kLanes) {
      store(out + k, load(out + k) + weight * Vector(Bits(load(in + k)) & counts));
    }
  }
}
