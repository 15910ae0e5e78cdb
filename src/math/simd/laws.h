// The log densities of the observation laws, at one value, with other arguments in each lane.

NESTEDSMOOTHER_INLINE Vector at_least(Vector x, double least) {
  return x < least ? broadcast(least) : x;
}

NESTEDSMOOTHER_INLINE Vector log_one_plus(Vector x) {
  const Vector sum = 1.0 + x;
  return sum == 1.0 ? x : elementary::log(sum) * (x / (sum - 1.0));
}

// What Stirling's formula leaves of log(gamma(x)), for x above 8.
NESTEDSMOOTHER_INLINE Vector stirling_rest(Vector x) {
  constexpr double kSeries[] = {1.0 / 12,    -1.0 / 360, 1.0 / 1260,
                                -1.0 / 1680, 1.0 / 1188, -691.0 / 360360};
  const Vector inverse = 1.0 / x;
  return inverse * elementary::polynomial(inverse * inverse, kSeries);
}

// log(gamma(x + step) / gamma(x)), which keeps its precision for a large x.
inline Vector log_gamma_ratio(Vector x, Vector step) {
  constexpr int kShift = 8;
  Vector above = broadcast(1);
  Vector below = broadcast(1);
  for (int k = 0; k < kShift; ++k) {
    above *= x + step + static_cast<double>(k);
    below *= x + static_cast<double>(k);
  }
  x += static_cast<double>(kShift);
  return (x + step - 0.5) * log_one_plus(step / x) + step * (elementary::log(x) - 1.0) +
         (stirling_rest(x + step) - stirling_rest(x)) - elementary::log(above / below);
}

// log(I0(x)) - x, from the power series or the asymptotic one.
inline Vector log_scaled_bessel(Vector x) {
  constexpr double kLarge = 20;
  Vector power = broadcast(1);
  Vector asymptotic = broadcast(1);
  const Vector quarter_square = 0.25 * x * x;
  const Vector inverse = 0.125 / x;
  for (int k = 36; k > 0; --k) power = 1.0 + power * quarter_square * (1.0 / (k * k));
  for (int k = 16; k > 0; --k) {
    asymptotic = 1.0 + asymptotic * inverse * ((2.0 * k - 1) * (2.0 * k - 1) / k);
  }
  const Vector logarithm = elementary::log(x < kLarge ? power : asymptotic / elementary::sqrt(x));
  return logarithm - (x < kLarge ? x : broadcast(kHalfLogTwoPi));
}

NESTEDSMOOTHER_INLINE Vector normal_density(Vector value, Vector mean, Vector sd) {
  sd = at_least(elementary::magnitude(sd), kLeastRate);
  const Vector residual = (value - mean) / sd;
  return -0.5 * residual * residual - elementary::log(sd) - kHalfLogTwoPi;
}

// NaN where an argument is out of its range.
inline void law_density(double* out, LawKind kind, ConstView arguments, double value, int lanes) {
  using elementary::log;
  const Vector y = broadcast(value);
  const Vector one = broadcast(1);
  const Vector invalid = broadcast(elementary::kNan);
  const bool is_count =
      kind == LawKind::kPoisson || kind == LawKind::kNegativeBinomial || kind == LawKind::kBinomial;
  const Vector of_value = is_count ? log_gamma_ratio(one, y) : log(y);
  for (int j = 0; j < lanes; j += kWidth) {
    const Vector first = load(arguments[0] + j);
    const Vector second = load(arguments[1] + j);
    Vector result = invalid;
    if (kind == LawKind::kNormal) {
      result = normal_density(y, first, second);
    } else if (kind == LawKind::kLognormal) {
      result = normal_density(of_value, first, second) - of_value;
    } else if (kind == LawKind::kStudent) {
      const Vector scale = at_least(elementary::magnitude(load(arguments[2] + j)), kLeastRate);
      const Vector residual = (y - second) / scale;
      result = log_gamma_ratio(0.5 * first, 0.5 * one) - kHalfLogTwoPi -
               log(scale * elementary::sqrt(0.5 * first)) -
               0.5 * (first + 1.0) * log_one_plus(residual * residual / first);
    } else if (kind == LawKind::kGamma) {
      result =
          first * log(second * y) - of_value - second * y + log_gamma_ratio(first, 1.0 - first);
      result = first > 0 ? result : invalid;
    } else if (kind == LawKind::kPoisson) {
      const Vector mean = at_least(first, kLeastRate);
      result = y * log(mean) - mean - of_value;
    } else if (kind == LawKind::kNegativeBinomial) {
      const Vector mean = at_least(second, kLeastRate);
      result = log_gamma_ratio(first, y) - of_value - first * log_one_plus(mean / first) +
               y * log(mean / (first + mean));
      result = first > 0 ? result : invalid;
    } else if (kind == LawKind::kBinomial) {
      const Vector failures = elementary::floor(at_least(first, 0) + 0.5) - y;
      const Vector chance = second > 1.0 ? one : at_least(second, kLeastRate);
      result = log_gamma_ratio(failures + 1.0, y) - of_value + y * log(chance) +
               failures * log(at_least(1.0 - chance, kLeastRate));
      result = failures < 0 ? broadcast(-elementary::kInfinity) : result;
    } else if (kind == LawKind::kVonMises) {
      const Vector sine = elementary::sin(0.5 * (y - first));
      result = -2.0 * second * sine * sine - log_scaled_bessel(second) - 2 * kHalfLogTwoPi;
      result = second >= 0 ? result : invalid;
    }
    store(out + j, result);
  }
}
