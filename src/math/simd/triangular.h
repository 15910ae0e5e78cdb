// Cholesky factors and forward substitution, kTileRows rows at a time.

struct DiagonalBlock {
  double upper[kTileRows][kTileRows];
  double inverse[kTileRows];  // of the diagonal; zero for a direction without variance
};

template <int Rows>
void substitute_rows(const DiagonalBlock& block, View right, int columns) {
  const DiagonalBlock local = block;
  for (int j = 0; j < columns; j += kWidth) {
    Vector solved[Rows];
    NESTEDSMOOTHER_UNROLL
    for (int i = 0; i < Rows; ++i) {
      Vector value = load(right[i] + j);
      NESTEDSMOOTHER_UNROLL
      for (int k = 0; k < i; ++k) value -= local.upper[k][i] * solved[k];
      solved[i] = value * local.inverse[i];
      store(right[i] + j, solved[i]);
    }
  }
}

inline void substitute(const DiagonalBlock& block, View right, int rows, int columns) {
  if (rows == 1) substitute_rows<1>(block, right, columns);
  if (rows == 2) substitute_rows<2>(block, right, columns);
  if (rows == 3) substitute_rows<3>(block, right, columns);
  if (rows == kTileRows) substitute_rows<kTileRows>(block, right, columns);
}

// A pivot counts as zero below this share of its own original variance, so units never matter.
constexpr double kPivotRounding = 8 * std::numeric_limits<double>::epsilon();

inline int factor_block(DiagonalBlock& block, ConstView diagonal, const double* original,
                        int rows) {
  int rank = 0;
  for (int i = 0; i < rows; ++i) {
    for (int j = i; j < rows; ++j) {
      double value = diagonal[i][j];
      for (int k = 0; k < i; ++k) value -= block.upper[k][i] * block.upper[k][j];
      if (j == i) {
        if (!__builtin_isfinite(value)) return -1;
        const bool varies = value > 0 && value > kPivotRounding * original[i];
        block.inverse[i] = varies ? elementary::sqrt(broadcast(value))[0] * (1 / value) : 0;
        rank += varies ? 1 : 0;
      }
      block.upper[i][j] = value * block.inverse[i];
    }
  }
  return rank;
}

inline int factor(View panel, int rows, int columns) {
  int rank = 0;
  for (int row = 0; row < rows; row += kTileRows) {
    const int count = rows - row < kTileRows ? rows - row : kTileRows;
    const int first = row / kWidth * kWidth;
    double original[kTileRows];
    for (int i = 0; i < count; ++i) original[i] = panel[row + i][row + i];
    multiply(panel.at(row, first), transposed(panel.at(0, row)), panel.at(0, first),
             {count, columns - first, row, -1.0, Write::kAdd});
    DiagonalBlock block{};
    const int block_rank = factor_block(block, panel.at(row, row), original, count);
    if (block_rank < 0) return -1;
    rank += block_rank;
    substitute(block, panel.at(row, first), count, columns - first);
    for (int i = row; i < row + count; ++i) {
      for (int j = 0; j < first; j += kWidth) store(panel[i] + j, Vector{});
      for (int j = first; j < i; ++j) panel[i][j] = 0;
    }
  }
  return rank;
}

inline void solve(ConstView upper, View right, int rows, int columns) {
  for (int row = 0; row < rows; row += kTileRows) {
    const int count = rows - row < kTileRows ? rows - row : kTileRows;
    multiply(right.at(row, 0), transposed(upper.at(0, row)), right,
             {count, columns, row, -1.0, Write::kAdd});
    DiagonalBlock block{};
    for (int i = 0; i < count; ++i) {
      for (int j = i; j < count; ++j) block.upper[i][j] = upper[row + i][row + j];
      block.inverse[i] = block.upper[i][i] > 0 ? 1 / block.upper[i][i] : 0;
    }
    substitute(block, right.at(row, 0), count, columns);
  }
}
