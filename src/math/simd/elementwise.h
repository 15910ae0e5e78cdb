// Kernels that treat each row on its own.

// A lone path's other lanes are padding, so its forcing is read as one number, which need not be
// aligned.
template <bool Forced, bool Totalled, bool Lone, bool ByLane = false>
void increment_rows(const Increment& shared_step, int rows, int columns) {
  const Increment step = shared_step;  // a local copy cannot alias the stores
  const Forcing& forcing = step.forcing;
  for (int i = 0; i < rows; ++i) {
    Vector scale = broadcast(Forced ? forcing.factor * forcing.scales[i][0] : 0.0);
    for (int j = 0; j < (Lone ? 1 : columns); j += kWidth) {
      Vector value = load(step.states[i] + j) + step.length * load(step.rates[i] + j);
      if constexpr (Forced) {
        if constexpr (ByLane) scale = forcing.factor * load(forcing.scales[i] + j % kLanes);
        value += scale * (Lone ? broadcast(forcing.values[i][0]) : load(forcing.values[i] + j));
      }
      store(step.states[i] + j, value);
      if constexpr (Totalled) store(step.totals[i] + j, load(step.totals[i] + j) + value);
    }
  }
}

template <bool Forced, bool Totalled>
NESTEDSMOOTHER_INLINE void increment_any(const Increment& step, int rows, int columns) {
  if (step.forcing.by_lane)
    return increment_rows<Forced, Totalled, false, true>(step, rows, columns);
  if (columns == 1) return increment_rows<Forced, Totalled, true>(step, rows, columns);
  increment_rows<Forced, Totalled, false>(step, rows, columns);
}

inline void increment(const Increment& step, int rows, int columns) {
  const bool totalled = step.totals.data != nullptr;
  if (step.forcing.values.data != nullptr) {
    if (totalled) return increment_any<true, true>(step, rows, columns);
    return increment_any<true, false>(step, rows, columns);
  }
  if (totalled) return increment_any<false, true>(step, rows, columns);
  increment_any<false, false>(step, rows, columns);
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

inline void regress(const Regression& shared_task) {
  const Regression task = shared_task;  // a local copy cannot alias the stores
  for (int k = 0; k < task.count; ++k) {
    double* const row = task.rows[task.listed[k].row];
    Vector product{};
    for (int j = 0; j < task.columns; j += kWidth)
      product += load(row + j) * load(task.anomalies + j);
    const double slope = task.listed[k].weight * lane_sum(product);
    for (int j = 0; j < task.columns; j += kWidth) {
      store(row + j, load(row + j) + slope * load(task.moves + j));
    }
  }
}

// Several rows go together, because one row's additions would each wait for the last.
template <bool Squared, int Rows>
NESTEDSMOOTHER_INLINE void weighted_sums(double* out, ConstView in, const double* means,
                                         const double* weights, int columns) {
  Vector sums[Rows] = {};
  const int whole = columns / kWidth * kWidth;
  for (int j = 0; j < whole; j += kWidth) {
    NESTEDSMOOTHER_UNROLL
    for (int i = 0; i < Rows; ++i) {
      const Vector gap = load(in[i] + j) - (Squared ? means[i] : 0.0);
      sums[i] += Squared ? load(weights + j) * gap * gap : load(weights + j) * gap;
    }
  }
  double rest[Rows] = {};
  for (int j = whole; j < columns; ++j) {
    NESTEDSMOOTHER_UNROLL
    for (int i = 0; i < Rows; ++i) {
      const double gap = in[i][j] - (Squared ? means[i] : 0.0);
      rest[i] += Squared ? weights[j] * gap * gap : weights[j] * gap;
    }
  }
  if constexpr (Rows == kWidth) {
    transpose_tile(sums);
    Vector total = load(rest);
    NESTEDSMOOTHER_UNROLL
    for (const Vector& lane : sums) total += lane;
    store(out, total);
  } else {
    NESTEDSMOOTHER_UNROLL
    for (int lane = 0; lane < kWidth; ++lane) rest[0] += sums[0][lane];
    out[0] = rest[0];
  }
}

template <bool Squared>
void weighted_rows(double* out, ConstView in, const double* means, const double* weights, int rows,
                   int columns) {
  int i = 0;
  for (; i + kWidth <= rows; i += kWidth) {
    weighted_sums<Squared, kWidth>(out + i, in.at(i, 0), means + i, weights, columns);
  }
  for (; i < rows; ++i)
    weighted_sums<Squared, 1>(out + i, in.at(i, 0), means + i, weights, columns);
}

inline void moments(double* mean, double* variance, ConstView in, const double* weights, int rows,
                    int columns) {
  weighted_rows<false>(mean, in, mean, weights, rows, columns);
  if (variance != nullptr) weighted_rows<true>(variance, in, mean, weights, rows, columns);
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

inline void clamp(View out, ConstView in, const double* lower, const double* upper, int rows,
                  int columns) {
  for (int i = 0; i < rows; ++i) {
    const Vector least = broadcast(lower[i]);
    const Vector most = broadcast(upper[i]);
    for (int j = 0; j < columns; j += kWidth) {
      const Vector value = load(in[i] + j);
      const Vector raised = value < least ? least : value;
      store(out[i] + j, raised > most ? most : raised);
    }
  }
}

inline bool reaches(const double* values, double lower, double upper, int count) {
  Vector found{};
  int j = 0;
  for (; j + kWidth <= count; j += kWidth) {
    const Vector value = load(values + j);
    found = value <= lower ? broadcast(1) : found;
    found = value >= upper ? broadcast(1) : found;
  }
  for (; j < count; ++j) {
    if (values[j] <= lower || values[j] >= upper) return true;
  }
  return lane_sum(found) > 0;
}
