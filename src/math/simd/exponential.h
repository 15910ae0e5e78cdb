// See SmallExponential. Each lane halves the time as often as its own matrix needs.

#define NESTEDSMOOTHER_EACH_ENTRY \
  NESTEDSMOOTHER_UNROLL for (int i = 0; i < Size; ++i) NESTEDSMOOTHER_UNROLL for (int j = 0; j < Size; ++j)

template <int Size>
struct Square {
  Vector at[Size][Size];

  NESTEDSMOOTHER_INLINE static Square loaded(ConstView from) {
    Square out;
    NESTEDSMOOTHER_EACH_ENTRY out.at[i][j] = load(from[i * Size + j]);
    return out;
  }
  NESTEDSMOOTHER_INLINE void store_in(View to) const {
    NESTEDSMOOTHER_EACH_ENTRY store(to[i * Size + j], at[i][j]);
  }
  // Plus a multiple of the identity. Adding minus zero costs nothing.
  NESTEDSMOOTHER_INLINE Square times(const Square& right, double diagonal = -0.0) const {
    Square out;
    NESTEDSMOOTHER_EACH_ENTRY {
      out.at[i][j] = at[i][0] * right.at[0][j] + (i == j ? diagonal : -0.0);
      NESTEDSMOOTHER_UNROLL
      for (int k = 1; k < Size; ++k) out.at[i][j] += at[i][k] * right.at[k][j];
    }
    return out;
  }
  NESTEDSMOOTHER_INLINE Square turned() const {
    Square out;
    NESTEDSMOOTHER_EACH_ENTRY out.at[i][j] = at[j][i];
    return out;
  }
};

NESTEDSMOOTHER_INLINE constexpr double factorial(int n) {
  double product = 1;
  NESTEDSMOOTHER_UNROLL
  for (int k = 2; k <= n; ++k) product *= k;
  return product;
}

// The least power of two that is above the number, or one.
NESTEDSMOOTHER_INLINE Vector power_above(Vector x) {
  return x > 1 && x < 1e300 ? 2 * Vector(Bits(x) & 0x7FF0000000000000U) : broadcast(1);
}

template <int Size, bool HasNoise>
void exponentiate_lanes(const SmallExponential& task, int first) {
  Square<Size> scaled = Square<Size>::loaded(task.map.at(0, first));
  Vector norm{};
  NESTEDSMOOTHER_UNROLL
  for (int i = 0; i < Size; ++i) {
    Vector sum{};
    NESTEDSMOOTHER_UNROLL
    for (int j = 0; j < Size; ++j) sum += elementary::magnitude(scaled.at[i][j]);
    norm = sum > norm ? sum : norm;
  }
  for (int lane = task.lanes - first; lane < kWidth; ++lane) norm[lane] = 0;
  const Vector parts = power_above(norm * (task.length / kLargestNorm));
  Vector time = task.length / parts;
  double most = 1;
  NESTEDSMOOTHER_UNROLL
  for (int lane = 0; lane < kWidth; ++lane) most = parts[lane] > most ? parts[lane] : most;

  const Square<Size> rate = HasNoise ? Square<Size>::loaded(task.noise.at(0, first)) : Square<Size>{};
  Square<Size> noise = rate;
  constexpr int kTerms = HasNoise ? kTermsWithNoise : kTermsWithoutNoise;
  Square<Size> integral;
  NESTEDSMOOTHER_EACH_ENTRY {
    scaled.at[i][j] *= time;
    integral.at[i][j] = broadcast(i == j ? 1 / factorial(kTerms) : 0);
  }
  NESTEDSMOOTHER_UNROLL
  for (int k = kTerms; k > 1; --k) {
    integral = scaled.times(integral, 1 / factorial(k - 1));
    if (!HasNoise) continue;
    const Square<Size> product = scaled.times(noise);
    NESTEDSMOOTHER_EACH_ENTRY
    noise.at[i][j] = (product.at[i][j] + product.at[j][i]) * (1.0 / k) + rate.at[i][j];
  }
  Square<Size> map = scaled.times(integral);
  // The diagonal of F, less one: see ExactScheme::keep_slow_rates().
  Vector changes[Size];
  NESTEDSMOOTHER_EACH_ENTRY {
    integral.at[i][j] *= time;
    noise.at[i][j] *= time;
    if (i != j) continue;
    changes[i] = map.at[i][i];
    map.at[i][i] += 1;
  }

  for (; most > 1; most /= 2) {
    const auto is_short = time < task.length;
    time += time;
    const Square<Size> added = HasNoise ? map.times(map.times(noise).turned()) : noise;
    const Square<Size> more = map.times(integral);
    Square<Size> squared = map.times(map);
    NESTEDSMOOTHER_UNROLL
    for (int i = 0; i < Size; ++i) {
      changes[i] *= 2 + changes[i];
      NESTEDSMOOTHER_UNROLL
      for (int k = 0; k < Size; ++k) {
        if (k != i) changes[i] += map.at[i][k] * map.at[k][i];
      }
      squared.at[i][i] = elementary::magnitude(changes[i]) < 0.5 ? 1 + changes[i] : squared.at[i][i];
    }
    NESTEDSMOOTHER_EACH_ENTRY {
      if (HasNoise) noise.at[i][j] = is_short ? noise.at[i][j] + added.at[i][j] : noise.at[i][j];
      integral.at[i][j] = is_short ? integral.at[i][j] + more.at[i][j] : integral.at[i][j];
      map.at[i][j] = is_short ? squared.at[i][j] : map.at[i][j];
    }
  }
  map.store_in(task.map.at(0, first));
  integral.store_in(task.integral.at(0, first));
  noise.store_in(task.noise.at(0, first));
}

#undef NESTEDSMOOTHER_EACH_ENTRY

template <int Size = 1>
void small_exponential(const SmallExponential& task) {
  if constexpr (Size < SmallExponential::kMostStates) {
    if (task.size > Size) return small_exponential<Size + 1>(task);
  }
  for (int first = 0; first < task.lanes; first += kWidth) {
    task.has_noise ? exponentiate_lanes<Size, true>(task, first)
                   : exponentiate_lanes<Size, false>(task, first);
  }
}
