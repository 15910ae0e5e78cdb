// Dense algebra on packs, in square register tiles of entries.

// Products of the rows of `left` from `row` with those of `right` from `column`. Rows past the end
// repeat the last.
template <int Tile, int Parts>
NESTEDSMOOTHER_INLINE void row_products(Chunk<Parts> (&sum)[Tile][Tile], const PackProduct& task,
                                        int row, int column, std::ptrdiff_t from,
                                        std::ptrdiff_t end, std::ptrdiff_t pitch) {
  const double* left[Tile];
  const double* right[Tile];
  NESTEDSMOOTHER_UNROLL
  for (int i = 0; i < Tile; ++i) {
    left[i] = task.left[at_most(row + i, task.rows - 1)];
    right[i] = task.right[at_most(column + i, task.columns - 1)];
    NESTEDSMOOTHER_UNROLL
    for (int j = 0; j < Tile; ++j) sum[i][j] = chunk_of<Parts>(0);
  }
  for (std::ptrdiff_t k = from; k < end; k += pitch) {
    Chunk<Parts> across[Tile];
    NESTEDSMOOTHER_UNROLL
    for (int j = 0; j < Tile; ++j) across[j] = load_chunk<Parts>(right[j] + k);
    NESTEDSMOOTHER_UNROLL
    for (int i = 0; i < Tile; ++i) {
      const Chunk<Parts> down = load_chunk<Parts>(left[i] + k);
      NESTEDSMOOTHER_UNROLL
      for (int j = 0; j < Tile; ++j) sum[i][j] = plus(sum[i][j], down, across[j]);
    }
  }
}

template <int Tile>
NESTEDSMOOTHER_INLINE int tile_depth(const PackProduct& task, int row) {
  if (task.depths == nullptr) return task.depth;
  int depth = 0;
  for (int i = row; i < at_most(row + Tile, task.rows); ++i) {
    if (task.depths[i] > depth) depth = task.depths[i];
  }
  return depth;
}

template <int Tile, int Parts, bool Edge, bool Based>
NESTEDSMOOTHER_INLINE void product_tile(const PackLayout& pack, const PackProduct& task, int row,
                                        int column, int depth) {
  const bool symmetric = task.out.stride == 0;
  const Chunk<Parts> scale = chunk_of<Parts>(task.scale);
  for (int lane = 0; lane < pack.width; lane += Chunk<Parts>::kCount) {
    Chunk<Parts> sum[Tile][Tile];
    row_products(sum, task, row, column, lane, depth * pack.pitch, pack.pitch);
    NESTEDSMOOTHER_UNROLL
    for (int i = 0; i < Tile; ++i) {
      if (Edge && row + i >= task.rows) break;
      const int columns = symmetric ? at_most(task.columns, row + i + 1) : task.columns;
      std::ptrdiff_t at = symmetric ? triangle(row + i) * pack.pitch : (row + i) * task.out.stride;
      at += column * pack.pitch + lane;
      NESTEDSMOOTHER_UNROLL
      for (int j = 0; j < Tile; ++j, at += pack.pitch) {
        if (Edge && column + j >= columns) break;
        store(task.out.data + at, Based ? plus(load_chunk<Parts>(task.base + at), scale, sum[i][j])
                                        : times(scale, sum[i][j]));
      }
    }
  }
}

template <int Tile, int Parts, bool Based>
void product_tiles(const PackLayout& shared_pack, const PackProduct& shared_task) {
  const PackLayout pack = own_layout<Parts == 1>(shared_pack);
  const PackProduct task = shared_task;
  for (int row = 0; row < task.rows; row += Tile) {
    const int row_depth = tile_depth<Tile>(task, row);
    const int columns = task.out.stride == 0 ? at_most(task.columns, row + 1) : task.columns;
    for (int column = 0; column < columns; column += Tile) {
      const int depth = at_most(row_depth, tile_depth<Tile>(task, column));
      if (Tile > 1 && (column + Tile > columns || row + Tile > task.rows)) {
        product_tile<Tile, Parts, true, Based>(pack, task, row, column, depth);
      } else {
        product_tile<Tile, Parts, false, Based>(pack, task, row, column, depth);
      }
    }
  }
}

template <int Tile, int Parts>
void pack_multiply(const PackLayout& pack, const PackProduct& task) {
  // The larger matrices of a wide pack fit the cache only a few lanes at a time.
  const int together = task.rows < kLargeInWidePack ? pack.width : at_most(pack.width, kWideLanes);
  const auto tiles =
      task.base == nullptr ? product_tiles<Tile, Parts, false> : product_tiles<Tile, Parts, true>;
  PackProduct part = task;
  for (int lane = 0; lane < pack.width; lane += together) {
    part.out = task.out.at(0, lane);
    part.base = task.base == nullptr ? nullptr : task.base + lane;
    part.left = task.left.at(0, lane);
    part.right = task.right.at(0, lane);
    tiles({together, pack.pitch, pack.offsets}, part);
  }
}

// AVX-512 has an estimate to 14 bits, and two Newton steps from it take a third of the time of a
// root and a division.
NESTEDSMOOTHER_INLINE Vector inverse_root(Vector value) {
  if constexpr (kWidth == 8) {
    Vector root;
    __asm__("vrsqrt14pd %1, %0" : "=v"(root) : "v"(value));
    root += 0.5 * root * (1 - value * root * root);
    return root + 0.5 * root * (1 - value * root * root);
  } else {
    return 1 / elementary::sqrt(value);
  }
}

template <int Parts>
NESTEDSMOOTHER_INLINE Chunk<Parts> inverse_pivot(Chunk<Parts> value, const Chunk<Parts>& original) {
  NESTEDSMOOTHER_UNROLL
  for (int k = 0; k < Parts; ++k) {
    const Vector least = original.part[k] > 0 ? kPivotRounding * original.part[k] : Vector{};
    value.part[k] = value.part[k] > least ? inverse_root(value.part[k]) : Vector{};
  }
  return value;
}

// Finishes Columns columns of a tile of rows. On the diagonal it also finds the pivots.
template <int Columns, bool Diagonal, int Tile, int Parts>
NESTEDSMOOTHER_INLINE void factor_tile(View panel, std::ptrdiff_t pitch, int row, int column,
                                       int rows, Chunk<Parts> (&inverse)[Tile]) {
  Chunk<Parts> sum[Tile][Tile];
  row_products(sum, {{}, nullptr, panel, panel, rows, rows, column, 1.0}, row, column, 0,
               column * pitch, pitch);
  const Chunk<Parts> one = chunk_of<Parts>(1);
  NESTEDSMOOTHER_UNROLL
  for (int i = 0; i < Tile; ++i) {
    if (row + i >= rows) break;
    double* const own = panel[row + i] + column * pitch;
    NESTEDSMOOTHER_UNROLL
    for (int j = 0; j < Columns; ++j) {
      if (Diagonal && j > i) break;
      const double* const pivot_row = panel[column + j] + column * pitch;
      const Chunk<Parts> original = load_chunk<Parts>(own + j * pitch);
      Chunk<Parts> value = minus(original, one, sum[i][j]);
      NESTEDSMOOTHER_UNROLL
      for (int k = 0; k < j; ++k) {
        value = minus(value, sum[i][k], load_chunk<Parts>(pivot_row + k * pitch));
      }
      if (Diagonal && j == i) inverse[j] = inverse_pivot(value, original);
      sum[i][j] = times(value, inverse[j]);
      store(own + j * pitch, sum[i][j]);
    }
  }
}

template <int Tile, int Parts, int Columns = Tile>
void factor_columns(View panel, std::ptrdiff_t pitch, int column, int count, int rows) {
  if constexpr (Columns > 1) {
    if (count < Columns) {
      return factor_columns<Tile, Parts, Columns - 1>(panel, pitch, column, count, rows);
    }
  }
  if constexpr (Parts == 1) pitch = kLanes;
  Chunk<Parts> inverse[Tile] = {};
  factor_tile<Columns, true>(panel, pitch, column, column, rows, inverse);
  for (int row = column + Tile; row < rows; row += Tile) {
    factor_tile<Columns, false>(panel, pitch, row, column, rows, inverse);
  }
}

template <int Tile, int Parts>
void pack_factor(const PackLayout& pack, View panel, int rows, int columns) {
  for (int column = 0; column < columns; column += Tile) {
    for (int lane = 0; lane < pack.width; lane += Chunk<Parts>::kCount) {
      factor_columns<Tile, Parts>(panel.at(0, lane), pack.pitch, column, columns - column, rows);
    }
  }
}

inline void pack_solve(const PackLayout& shared_pack, ConstView lower, View vectors, int size) {
  const PackLayout pack = shared_pack;
  for (int i = 0; i < size; ++i) {
    for (int lane = 0; lane < pack.width; lane += kWidth) {
      const double* const row = lower[i] + lane;
      Vector value = load(vectors[i] + lane);
      for (int k = 0; k < i; ++k) value -= load(row + k * pack.pitch) * load(vectors[k] + lane);
      store(vectors[i] + lane, value / load(row + i * pack.pitch));
    }
  }
}

template <int Parts>
void pack_shift(const PackLayout& shared_pack, View out, ConstView panel, ConstView vectors,
                int rows, int depth, double scale) {
  const PackLayout pack = own_layout<Parts == 1>(shared_pack);
  for (int i = 0; i < rows; ++i) {
    for (int lane = 0; lane < pack.width; lane += Chunk<Parts>::kCount) {
      Chunk<Parts> sum = chunk_of<Parts>(0);
      for (int k = 0; k < depth; ++k) {
        sum = plus(sum, load_chunk<Parts>(panel[i] + k * pack.pitch + lane),
                   load_chunk<Parts>(vectors[k] + lane));
      }
      store(out[i] + lane, plus(load_chunk<Parts>(out[i] + lane), chunk_of<Parts>(scale), sum));
    }
  }
}

template <int Parts>
void pack_add_product(const PackLayout& pack, double* out, const double* a, const double* b,
                      double scale) {
  for (int lane = 0, width = pack.width; lane < width; lane += Chunk<Parts>::kCount) {
    const Chunk<Parts> product = times(load_chunk<Parts>(a + lane), load_chunk<Parts>(b + lane));
    store(out + lane, plus(load_chunk<Parts>(out + lane), chunk_of<Parts>(scale), product));
  }
}

inline void pack_clear_negative(const PackLayout& pack, double* symmetric, int size) {
  const auto entry = [&](int i, int j) { return symmetric + triangle_index(i, j) * pack.pitch; };
  Bits signs{};
  for (int i = 0; i < size; ++i) {
    const double* const variances = entry(i, i);
    for (int lane = 0; lane < pack.width; lane += kWidth) signs |= Bits(load(variances + lane) < 0);
  }
  if (lane_sum(Vector(signs)) == 0) return;
  for (int i = 0; i < size; ++i) {
    for (int lane = 0; lane < pack.width; ++lane) {
      if (!(entry(i, i)[lane] < 0)) continue;
      for (int j = 0; j < size; ++j) entry(i, j)[lane] = 0;
    }
  }
}

inline void pack_add_weighted(const PackLayout& shared_pack, double* out, const double* in,
                              const double* weights, std::ptrdiff_t entries) {
  const PackLayout pack = shared_pack;
  for (int lane = 0; lane < pack.width; lane += kWidth) {
    const Vector weight = load(weights + lane);
    const Bits counts = Bits(weight > 0);
    for (std::ptrdiff_t k = lane; k < entries * pack.pitch; k += pack.pitch) {
      store(out + k, load(out + k) + weight * Vector(Bits(load(in + k)) & counts));
    }
  }
}
