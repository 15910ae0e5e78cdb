// Dense products and transposes, in register tiles.

constexpr int kTileRows = 4;

template <int Rows, int Vectors>
NESTEDSMOOTHER_INLINE void multiply_tile(View out, Operand left, ConstView right,
                                         const Product& product) {
  Vector sum[Rows][Vectors] = {};
  const double* a = left.data;
  const double* b = right.data;
  for (int k = product.depth; k > 0; --k, a += left.depth_step, b += right.stride) {
    NESTEDSMOOTHER_UNROLL
    for (int i = 0; i < Rows; ++i) {
      const Vector weight = broadcast(a[i * left.row_step]);
      NESTEDSMOOTHER_UNROLL
      for (int v = 0; v < Vectors; ++v) sum[i][v] += weight * load(b + v * kWidth);
    }
  }
  const Vector scale = broadcast(product.scale);
  const bool add = product.write == Write::kAdd;
  NESTEDSMOOTHER_UNROLL
  for (int i = 0; i < Rows; ++i) {
    NESTEDSMOOTHER_UNROLL
    for (int v = 0; v < Vectors; ++v) {
      double* const to = out[i] + v * kWidth;
      store(to, add ? load(to) + scale * sum[i][v] : scale * sum[i][v]);
    }
  }
}

template <int Rows>
void multiply_strip(View out, Operand left, ConstView right, const Product& product, int vectors) {
  // Four vectors go as two and two: a tile of one cannot hide the latency of its additions.
  for (; vectors >= kTileVectors && vectors != 4; vectors -= kTileVectors) {
    multiply_tile<Rows, kTileVectors>(out, left, right, product);
    out.data += kTileVectors * kWidth;
    right.data += kTileVectors * kWidth;
  }
  for (; vectors >= 2; vectors -= 2) {
    multiply_tile<Rows, 2>(out, left, right, product);
    out.data += 2 * kWidth;
    right.data += 2 * kWidth;
  }
  if (vectors == 1) multiply_tile<Rows, 1>(out, left, right, product);
}

inline void multiply(View out, Operand left, ConstView right, Product product) {
  for (int row = 0; row < product.rows; row += kTileRows) {
    if (product.columns > kPolledColumns) stop_if_thread_cancelled();
    if (product.depths != nullptr) {
      product.depth = 0;
      for (int i = row; i < row + kTileRows && i < product.rows; ++i) {
        if (product.depths[i] > product.depth) product.depth = product.depths[i];
      }
    }
    const int first = product.part == Part::kUpper ? row / kWidth * kWidth : 0;
    const int vectors = vectors_for(product.columns - first);
    const View to = out.at(row, first);
    const Operand a{left.data + row * left.row_step, left.row_step, left.depth_step};
    const ConstView b = right.at(0, first);
    switch (product.rows - row) {
      case 1:
        multiply_strip<1>(to, a, b, product, vectors);
        break;
      case 2:
        multiply_strip<2>(to, a, b, product, vectors);
        break;
      case 3:
        multiply_strip<3>(to, a, b, product, vectors);
        break;
      default:
        multiply_strip<kTileRows>(to, a, b, product, vectors);
    }
  }
}

NESTEDSMOOTHER_INLINE void move_transposed(View to, ConstView from) {
  Vector tile[kWidth];
  load_tile(tile, from);
  transpose_tile(tile);
  store_tile(to, tile);
}

inline void transpose(View out, ConstView in, int rows, int columns) {
  for (int i = 0; i < rows; i += kWidth) {
    for (int j = 0; j < columns; j += kWidth) move_transposed(out.at(j, i), in.at(i, j));
  }
}

NESTEDSMOOTHER_INLINE void mirror_strip(View matrix, int row, int size) {
  Bits lane{};
  NESTEDSMOOTHER_UNROLL
  for (int i = 0; i < kWidth; ++i) lane[i] = i;
  Vector tile[kWidth];
  load_tile(tile, matrix.at(row, row));
  transpose_tile(tile);
  NESTEDSMOOTHER_UNROLL
  for (int i = 0; i < kWidth; ++i) {
    const Bits left = Bits{} - ((lane - i) >> 63U);  // all ones left of the diagonal
    double* const to = matrix[row + i] + row;
    store(to, Vector((Bits(tile[i]) & left) | (Bits(load(to)) & ~left)));
  }
  for (int j = row + kWidth; j < size; j += kWidth) {
    move_transposed(matrix.at(j, row), matrix.at(row, j));
  }
}

inline void mirror_upper(View matrix, int size) {
  for (int row = 0; row < size; row += kWidth) {
    if (size > kPolledColumns) stop_if_thread_cancelled();
    mirror_strip(matrix, row, size);
  }
}
