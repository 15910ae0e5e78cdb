// Random numbers along the lanes, for draws that need more than their one normal number.
// A flag is a vector that holds one or zero in each lane.

constexpr double kPi = 3.141592653589793;

NESTEDSMOOTHER_INLINE Vector larger(Vector a, Vector b) { return a < b ? b : a; }
NESTEDSMOOTHER_INLINE Vector smaller(Vector a, Vector b) { return a > b ? b : a; }
NESTEDSMOOTHER_INLINE Vector at_least(Vector x, double least) {
  return larger(x, broadcast(least));
}
NESTEDSMOOTHER_INLINE Vector is_below(Vector a, Vector b) {
  return a < b ? broadcast(1) : Vector{};
}
NESTEDSMOOTHER_INLINE Vector is_positive(Vector x) { return is_below(Vector{}, x); }
NESTEDSMOOTHER_INLINE Vector is_finite(Vector x) { return is_positive(0.0 * x + 1.0); }
NESTEDSMOOTHER_INLINE Vector where(Vector flags, Vector yes, Vector no = Vector{}) {
  return flags != 0 ? yes : no;
}
NESTEDSMOOTHER_INLINE Vector cube(Vector x) { return x * x * x; }
NESTEDSMOOTHER_INLINE Vector rounded(Vector x) { return elementary::floor(x + 0.5); }

NESTEDSMOOTHER_INLINE Vector log_one_plus(Vector x) {
  const Vector sum = 1.0 + x;
  return sum == 1.0 ? x : elementary::log(sum) * (x / (sum - 1.0));
}

// Philox, whose counter holds a lane's seed and how often that lane has asked. So no lane's numbers
// depend on another's.
class Stream {
 public:
  Stream(Vector seeds, std::uint32_t salt) : seeds_(Bits(seeds)), salt_(salt) {}

  // Four uniform numbers. Only the lanes that are `asking` move on.
  void next(Vector (&out)[4], Vector asking = broadcast(1)) {
    Bits word[4] = {seeds_, seeds_ >> 32U, Bits(count_), Bits{} + salt_};
    count_ += asking;
    NESTEDSMOOTHER_UNROLL
    for (std::uint32_t round = 0; round < kPhiloxRounds; ++round) {
      const Bits first = multiply_low(word[0], Bits{} + kPhiloxMultiplier[0]);
      const Bits second = multiply_low(word[2], Bits{} + kPhiloxMultiplier[1]);
      word[0] = (second >> 32U) ^ word[1] ^ (round * kPhiloxBump[0]);
      word[2] = (first >> 32U) ^ word[3] ^ (round * kPhiloxBump[1]);
      word[1] = second;
      word[3] = first;
    }
    for (int k = 0; k < 4; ++k) out[k] = (low_word_value(word[k]) + 0.5) * 0x1p-32;
  }

  static Vector normal_of(Vector first, Vector second) {
    return elementary::sqrt(-2.0 * elementary::log(first)) * elementary::cos(2 * kPi * second);
  }
  Vector normal(Vector asking = broadcast(1)) {
    Vector uniforms[4];
    next(uniforms, asking);
    return normal_of(uniforms[0], uniforms[1]);
  }
  // A seed for another stream.
  Vector seed(Vector asking = broadcast(1)) {
    Vector uniforms[4];
    next(uniforms, asking);
    return uniforms[0] + 0x1p-32 * uniforms[1];
  }

 private:
  Bits seeds_;
  Vector count_ = broadcast(0x1p52);  // which leaves it in the low bits
  std::uint32_t salt_;
};

// The standard normal probability beyond |z|, to 12 digits within 7 sds and to 5 within 9. The
// polynomial interpolates Mills's ratio at Chebyshev's points.
inline Vector normal_beyond(Vector z) {
  constexpr double kRatio[] = {
      0.17686253798894092,     0.18835603427397563,     0.093632152188604392,
      0.032952950583237064,    0.0075528060882420079,   0.00077856167258436536,
      -0.00010250235083131605, -3.5704743490643538e-05, 1.8380105530913229e-06,
      1.4788718676993136e-06,  -9.7652700772547469e-08, -6.4181834240925054e-08,
      6.947531895676514e-09,   2.303396569678017e-09};
  const Vector place = (88.0 / 7) / (4.0 + elementary::magnitude(z)) - 15.0 / 7;
  return elementary::exp(-0.5 * z * z) * elementary::polynomial(place, kRatio);
}

inline Vector normal_share(Vector z) {
  const Vector beyond = normal_beyond(z);
  return z < 0 ? beyond : 1.0 - beyond;
}

// A binomial count with this mean and chance, or a Poisson count if the chance is zero, as its
// quantile at z. A narrow law is summed from zero. A wide one has an expansion with a bound on its
// error (Giles 2016, doi:10.1145/2699466), and needs its tails only where that leaves a doubt.
inline Vector draw_count(Vector mean, Vector chance, Vector z) {
  constexpr double kWide = 12;
  constexpr double kFarthest = 6.5;
  const Vector is_flipped = is_below(broadcast(0.5), chance);
  const Vector size = rounded(mean / chance);
  const Vector p = where(is_flipped, 1.0 - chance, chance);
  mean = where(is_flipped, size * p, mean);
  z = where(is_flipped, -z, z);
  const Vector q = 1.0 - p;
  const Vector variance = mean * q;
  const Vector is_drawn = is_positive(mean) * is_finite(mean + z);
  const Vector is_near = is_drawn * is_below(elementary::magnitude(z), broadcast(kFarthest));
  const Vector is_narrow = is_near * is_below(variance, broadcast(kWide));
  Vector is_doubted = is_drawn - is_narrow;
  Vector count = 0.0 * mean;
  if (any(is_doubted)) {
    const Vector sd = elementary::sqrt(variance);
    const Vector inverse = 1.0 / sd;
    const Vector zz = z * z;
    const Vector x = mean + sd * z + (2.0 + 2.0 * p + (q - p) * zz) * (1.0 / 6) +
                     z * (14.0 * p * q - 2.0 - (1.0 + 2.0 * p * q) * zz) * (inverse * (1.0 / 72));
    const Vector error = (1.0 / 40 + zz * (1.0 / 80 + zz * (1.0 / 160))) * inverse * inverse;
    const Vector whole = elementary::floor(x + error);
    count = where(is_doubted, where(is_near, whole, mean), count);
    is_doubted *= 1.0 - is_near * is_below(-0.8 * sd, z) * (1.0 - is_below(x - error, whole));
  }
  if (any(is_narrow)) {
    const Vector wanted = where(is_narrow, normal_share(z));
    const Vector inverse = 1.0 / q;
    Vector mass = elementary::exp(p > 0 ? size * log_one_plus(-p) : -mean);
    Vector left = wanted - mass;
    for (int k = 0; any(is_positive(left) * is_positive(mass) * is_narrow); ++k) {
      count += is_positive(left) * is_positive(mass) * is_narrow;
      mass *= (mean - (1.0 * k) * p) * (inverse * (1.0 / (k + 1)));
      left -= mass;
    }
  }
  for (int lane = 0; any(is_doubted) && lane < kWidth; ++lane) {
    if (is_doubted[lane] != 0)
      count[lane] = count_quantile(mean[lane], p[lane], count[lane], z[lane]);
  }
  return where(is_flipped, size - count, count);
}

// What such a count is near, without the rounding.
inline Vector smooth_count(Vector mean, Vector chance, Vector z) {
  const Vector variance = at_least(mean * (1.0 - chance), 0);
  const Vector skew = (1.0 - 2.0 * chance) * variance / (6.0 * variance + 6.0);
  return mean + elementary::sqrt(variance) * z + skew * (z * z - 1.0);
}

// A gamma draw of unit rate, by Marsaglia and Tsang (2000), doi:10.1145/358407.358414. Its first
// proposal is from z. A small shape is raised by one, and z then gives the factor that undoes that.
inline Vector draw_gamma(Vector shape, Vector z, Stream stream) {
  const Vector is_raised = is_below(shape, broadcast(0.75));
  const Vector d = shape + is_raised - 1.0 / 3;
  const Vector c = 1.0 / elementary::sqrt(9.0 * d);
  Vector is_open = is_positive(shape) * is_finite(shape + z);
  Vector result = broadcast(kUndefined);
  Vector x = where(is_raised, result, z);
  for (Vector uniforms[4];; x = Stream::normal_of(uniforms[1], uniforms[2])) {
    stream.next(uniforms);
    const Vector t = c * x;
    const Vector excess = t * (3.0 + t * (3.0 + t));
    const Vector log_chance = 0.5 * x * x + d * (3.0 * log_one_plus(t) - excess);
    const Vector is_taken = is_open * is_below(elementary::log(uniforms[0]), log_chance);
    result = where(is_taken, d * cube(1.0 + t), result);
    is_open -= is_taken;
    if (!any(is_open)) break;
  }
  if (!any(is_raised)) return result;
  return where(is_raised, result * elementary::exp(elementary::log(normal_share(z)) / shape),
               result);
}

inline Vector smooth_gamma(Vector shape, Vector z) {
  const Vector d = shape - 1.0 / 3;
  const Vector cubed = d * cube(at_least(1.0 + z / elementary::sqrt(9.0 * d), 0));
  return shape < 0.75 ? shape + elementary::sqrt(shape) * z : cubed;
}
