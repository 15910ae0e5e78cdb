// See SmallExponential. Each lane halves the time as often as its own matrix needs.

// Of a chain, only the lower triangle is worked on.
#define NESTEDSMOOTHER_EACH_ENTRY                      \
  NESTEDSMOOTHER_UNROLL for (int i = 0; i < Size; ++i) \
      NESTEDSMOOTHER_UNROLL for (int j = 0; j < (IsChain ? i + 1 : Size); ++j)

template <int Size, bool IsChain>
struct Square {
  Vector at[Size][Size] = {};

  NESTEDSMOOTHER_INLINE static Square loaded(ConstView from) {
    Square out;
    NESTEDSMOOTHER_EACH_ENTRY out.at[i][j] = load(from[i * Size + j]);
    return out;
  }
  NESTEDSMOOTHER_INLINE void store_in(View to) const {
    NESTEDSMOOTHER_UNROLL
    for (int k = 0; k < Size * Size; ++k) store(to[k], at[k / Size][k % Size]);
  }
  // Plus a multiple of the identity. Adding minus zero costs nothing.
  NESTEDSMOOTHER_INLINE Square times(const Square& right, double diagonal = -0.0) const {
    Square out;
    NESTEDSMOOTHER_EACH_ENTRY {
      out.at[i][j] = broadcast(i == j ? diagonal : -0.0);
      NESTEDSMOOTHER_UNROLL
      for (int k = IsChain ? j : 0; k < (IsChain ? i + 1 : Size); ++k)
        out.at[i][j] += at[i][k] * right.at[k][j];
    }
    return out;
  }
  NESTEDSMOOTHER_INLINE Square turned() const {
    Square out;
    NESTEDSMOOTHER_EACH_ENTRY out.at[i][j] = at[j][i];
    return out;
  }
  // The largest sum of a row's sizes.
  NESTEDSMOOTHER_INLINE Vector norm() const {
    Vector sums[Size] = {};
    NESTEDSMOOTHER_EACH_ENTRY sums[i] += elementary::magnitude(at[i][j]);
    NESTEDSMOOTHER_UNROLL
    for (int i = 1; i < Size; ++i) sums[0] = sums[i] > sums[0] ? sums[i] : sums[0];
    return sums[0];
  }
};

NESTEDSMOOTHER_INLINE constexpr double factorial(int n) {
  double product = 1;
  NESTEDSMOOTHER_UNROLL
  for (int k = 2; k <= n; ++k) product *= k;
  return product;
}

// Into how many parts, a power of two, each lane cuts its time. Gives the most.
NESTEDSMOOTHER_INLINE double cut_time(Vector& time, Vector norm, int lanes) {
  Vector lane;
  NESTEDSMOOTHER_UNROLL
  for (int k = 0; k < kWidth; ++k) lane[k] = k;
  Vector excess = lane < 1.0 * lanes ? norm * time * (1 / kLargestNorm) : Vector{};
  excess = excess < 1e300 ? excess : Vector{};
  const Vector parts = excess > 1 ? 2 * Vector(Bits(excess) & 0x7FF0000000000000U) : broadcast(1);
  // The reciprocal of a power of two has the opposite exponent.
  time *= Vector(0x7FE0000000000000U - Bits(parts));
  double most = 1;
  NESTEDSMOOTHER_UNROLL
  for (int k = 0; k < kWidth; ++k) most = parts[k] > most ? parts[k] : most;
  return most;
}

// The work on one vector of lanes, in stages.
template <int Size, bool HasNoise, bool IsChain>
struct LaneExponential {
  using Entries = Square<Size, IsChain>;
  static constexpr int kTerms = HasNoise ? kTermsWithNoise : kTermsWithoutNoise;

  Entries map;  // J times the time, until the series is summed
  Entries integral;
  Entries noise;
  Entries rate;
  Vector time;
  Vector changes[Size];  // the diagonal of F, less one: see ExactScheme::keep_slow_rates()

  // Gives the most parts into which a lane's time is cut.
  NESTEDSMOOTHER_INLINE double begin(const SmallExponential& task, int first) {
    map = Entries::loaded(task.map.at(0, first));
    if (HasNoise) noise = rate = Entries::loaded(task.noise.at(0, first));
    time = broadcast(task.length);
    const double parts = cut_time(time, map.norm(), task.lanes - first);
    NESTEDSMOOTHER_EACH_ENTRY {
      map.at[i][j] *= time;
      integral.at[i][j] = broadcast(i == j ? 1 / factorial(kTerms) : 0);
    }
    return parts;
  }

  NESTEDSMOOTHER_INLINE void add_term(int k) {
    integral = map.times(integral, 1 / factorial(k - 1));
    if (!HasNoise) return;
    const Entries product = map.times(noise);
    NESTEDSMOOTHER_EACH_ENTRY
    noise.at[i][j] = (product.at[i][j] + product.at[j][i]) * (1.0 / k) + rate.at[i][j];
  }

  NESTEDSMOOTHER_INLINE void end_series() {
    map = map.times(integral);
    NESTEDSMOOTHER_EACH_ENTRY {
      integral.at[i][j] *= time;
      if (HasNoise) noise.at[i][j] *= time;
      if (i != j) continue;
      changes[i] = map.at[i][i];
      map.at[i][i] += 1;
    }
  }

  NESTEDSMOOTHER_INLINE void double_time(double length) {
    const auto is_short = time < length;
    time += time;
    const Entries added = HasNoise ? map.times(map.times(noise).turned()) : noise;
    const Entries more = map.times(integral);
    Entries squared = map.times(map);
    NESTEDSMOOTHER_UNROLL
    for (int i = 0; i < Size; ++i) {
      changes[i] *= 2 + changes[i];
      NESTEDSMOOTHER_UNROLL
      for (int k = 0; k < (IsChain ? 0 : Size); ++k) {
        if (k != i) changes[i] += map.at[i][k] * map.at[k][i];
      }
      squared.at[i][i] =
          elementary::magnitude(changes[i]) < 0.5 ? 1 + changes[i] : squared.at[i][i];
    }
    NESTEDSMOOTHER_EACH_ENTRY {
      if (HasNoise) noise.at[i][j] = is_short ? noise.at[i][j] + added.at[i][j] : noise.at[i][j];
      integral.at[i][j] = is_short ? integral.at[i][j] + more.at[i][j] : integral.at[i][j];
      map.at[i][j] = is_short ? squared.at[i][j] : map.at[i][j];
    }
  }

  NESTEDSMOOTHER_INLINE void store_in(const SmallExponential& task, int first) const {
    map.store_in(task.map.at(0, first));
    integral.store_in(task.integral.at(0, first));
    noise.store_in(task.noise.at(0, first));
  }
};

#undef NESTEDSMOOTHER_EACH_ENTRY

// Each stage waits for the last. So where the registers allow it, two vectors take turns.
template <int Size, bool HasNoise, bool IsChain>
void exponentiate_all(const SmallExponential& shared_task) {
  constexpr bool kInPairs = Size == 1 || (Size == 2 && IsChain);
  const SmallExponential task = shared_task;  // a local copy cannot alias the stores
  for (int first = 0; first < task.lanes; first += kInPairs ? 2 * kWidth : kWidth) {
    const int second = first + kWidth < task.lanes ? first + kWidth : first;
    LaneExponential<Size, HasNoise, IsChain> one;
    LaneExponential<Size, HasNoise, IsChain> other;
    const double own_parts = one.begin(task, first);
    const double other_parts = kInPairs ? other.begin(task, second) : 1;
    NESTEDSMOOTHER_UNROLL
    for (int k = one.kTerms; k > 1; --k) {
      one.add_term(k);
      if (kInPairs) other.add_term(k);
    }
    one.end_series();
    if (kInPairs) other.end_series();
    for (double parts = 1; parts < own_parts || parts < other_parts; parts *= 2) {
      one.double_time(task.length);
      if (kInPairs) other.double_time(task.length);
    }
    one.store_in(task, first);
    if (kInPairs) other.store_in(task, second);
  }
}

template <int Size = 1>
void small_exponential(const SmallExponential& task) {
  if constexpr (Size < SmallExponential::kMostStates) {
    if (task.size > Size) return small_exponential<Size + 1>(task);
  }
  if (task.has_noise) return exponentiate_all<Size, true, false>(task);
  task.is_chain ? exponentiate_all<Size, false, true>(task)
                : exponentiate_all<Size, false, false>(task);
}
