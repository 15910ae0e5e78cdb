// Kernels that treat each row on its own.

template <bool Forced, bool Totalled>
void euler_rows(const EulerStep& shared_step, int rows, int columns) {
  const EulerStep step = shared_step;  // a local copy cannot alias the stores
  for (int i = 0; i < rows; ++i) {
    const Vector scale = broadcast(Forced ? step.scale[i] : 0.0);
    for (int j = 0; j < columns; j += kWidth) {
      Vector value = load(step.state[i] + j) + step.length * load(step.drift[i] + j);
      if constexpr (Forced) value += scale * load(step.forcing[i] + j);
      store(step.state[i] + j, value);
      if constexpr (Totalled) store(step.total[i] + j, load(step.total[i] + j) + value);
    }
  }
}

// A lone path. Its other lanes are padding, so its forcing is read as one number, which need not
// be aligned.
template <bool Forced>
void euler_path(const EulerStep& shared_step, int rows) {
  const EulerStep step = shared_step;
  _Pragma("GCC unroll 4") for (int i = 0; i < rows; ++i) {
    Vector value = load(step.state[i]) + step.length * load(step.drift[i]);
    if constexpr (Forced) value += broadcast(step.scale[i]) * broadcast(step.forcing[i][0]);
    store(step.state[i], value);
    store(step.total[i], load(step.total[i]) + value);
  }
}

inline void euler(const EulerStep& step, int rows, int columns) {
  const bool totalled = step.total.data != nullptr;
  if (columns == 1 && totalled)
    return (step.scale != nullptr ? euler_path<true> : euler_path<false>)(step, rows);
  if (step.scale != nullptr) {
    (totalled ? euler_rows<true, true> : euler_rows<true, false>)(step, rows, columns);
  } else {
    (totalled ? euler_rows<false, true> : euler_rows<false, false>)(step, rows, columns);
  }
}

inline void combine(View out, double own, ConstView in, double scale, const double* offset,
                    int rows, int columns) {
  for (int i = 0; i < rows; ++i) {
    const Vector shift = broadcast(offset != nullptr ? offset[i] : 0.0);
    double* const to = out[i];
    const double* const from = in[i];
    if (own == 0) {
      for (int j = 0; j < columns; j += kWidth) store(to + j, scale * load(from + j) + shift);
      continue;
    }
    for (int j = 0; j < columns; j += kWidth) {
      store(to + j, own * load(to + j) + (scale * load(from + j) + shift));
    }
  }
}

template <bool Squared>
NESTEDSMOOTHER_INLINE double weighted_sum(const double* row, double centre, const double* weights,
                                          int columns) {
  Vector sums{};
  int j = 0;
  for (; j + kWidth <= columns; j += kWidth) {
    const Vector gap = load(row + j) - centre;
    sums += Squared ? load(weights + j) * gap * gap : load(weights + j) * gap;
  }
  double sum = 0;
  for (; j < columns; ++j) sum += weights[j] * (row[j] - centre) * (Squared ? row[j] - centre : 1);
  NESTEDSMOOTHER_UNROLL
  for (int lane = 0; lane < kWidth; ++lane) sum += sums[lane];
  return sum;
}

inline void moments(double* mean, double* variance, ConstView in, const double* weights, int rows,
                    int columns) {
  for (int i = 0; i < rows; ++i) mean[i] = weighted_sum<false>(in[i], 0, weights, columns);
  if (variance == nullptr) return;
  for (int i = 0; i < rows; ++i) variance[i] = weighted_sum<true>(in[i], mean[i], weights, columns);
}

inline double peak_flops(int rounds) {
  constexpr int kChains = 12;
  Vector chain[kChains];
  NESTEDSMOOTHER_UNROLL
  for (int i = 0; i < kChains; ++i) chain[i] = broadcast(i + rounds);
  for (int round = 0; round < rounds; ++round) {
    NESTEDSMOOTHER_UNROLL
    for (Vector& value : chain) value = value * 0.999 + 0.5;
  }
  Vector total{};
  NESTEDSMOOTHER_UNROLL
  for (const Vector& value : chain) total += value;
  // Depending on the result keeps the loop from being optimised away.
  return total[0] > 0 ? 2.0 * kChains * kWidth * rounds : 0.0;
}
