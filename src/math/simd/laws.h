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

// log(x! / (x / e)^x), for x from 0. The densities are written with this and with deviance(), as
// by Loader (2000), because the logarithms of large factorials would cancel and leave no digits.
inline Vector log_scaled_factorial(Vector x) {
  constexpr int kShift = 9;
  const Vector shifted = x + static_cast<double>(kShift);
  const Vector inverse = 1.0 / shifted;
  Vector product = inverse;
  for (int k = 1; k < kShift; ++k) {
    const Vector factor = (x + static_cast<double>(k)) * inverse;
    product *= factor * factor;
  }
  return x * log_one_plus(static_cast<double>(kShift) / at_least(x, kLeastRate)) -
         0.5 * elementary::log(product) + stirling_rest(shifted) + (kHalfLogTwoPi - kShift);
}

// gap - count * log(mean / count). The caller gives the gap, mean - count, with all its digits.
inline Vector deviance(Vector count, Vector mean, Vector gap) {
  const Vector inverse = 1.0 / count;
  const Vector excess = gap * inverse;
  const Vector ratio = excess < -0.5 ? at_least(mean * inverse, 0x1p-1074) : 1.0 + excess;
  const Vector logarithm =
      ratio == 1.0 ? excess : elementary::log(ratio) * (excess / (ratio - 1.0));
  return count == 0.0 ? mean : gap - count * logarithm;
}

// The gap is the expected number of successes less their number.
inline Vector binomial_deviance(Vector successes, Vector failures, Vector chance,
                                Vector other_chance, Vector gap) {
  const Vector trials = successes + failures;
  return deviance(successes, trials * chance, gap) +
         deviance(failures, trials * other_chance, -gap);
}

NESTEDSMOOTHER_INLINE Vector failures_among(Vector size, Vector successes) {
  return elementary::floor(at_least(size, 0) + 0.5) - successes;
}

// The terms of a log density that read only the value and the law's first argument, where that is
// a size or a shape. NaN if it is out of its range.
inline Vector shape_terms(LawKind kind, Vector shape, Vector y) {
  Vector terms{};
  if (kind == LawKind::kStudent) {
    const Vector half = 0.5 * shape;
    terms = log_scaled_factorial(half + 0.5) - log_scaled_factorial(half) +
            (half - 0.5) * log_one_plus(1.0 / shape) - (0.5 + kHalfLogTwoPi);
  } else if (kind == LawKind::kGamma) {
    terms = elementary::log(shape) - log_scaled_factorial(shape);
  } else if (kind == LawKind::kNegativeBinomial) {
    terms = log_scaled_factorial(shape + y) - log_scaled_factorial(shape) - log_one_plus(y / shape);
  } else if (kind == LawKind::kBinomial) {
    const Vector failures = failures_among(shape, y);
    return log_scaled_factorial(failures + y) - log_scaled_factorial(failures);
  }
  return shape > 0 ? terms : broadcast(elementary::kNan);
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
inline void law_density(double* out, LawKind kind, ConstView arguments, double value, View shapes,
                        int lanes) {
  using elementary::log;
  const Vector y = broadcast(value);
  const Vector one = broadcast(1);
  const Vector invalid = broadcast(elementary::kNan);
  const bool is_count =
      kind == LawKind::kPoisson || kind == LawKind::kNegativeBinomial || kind == LawKind::kBinomial;
  const Vector of_value = is_count ? log_scaled_factorial(y) : log(y);
  const auto is_same = [](const double* a, const double* b) {
    return __builtin_memcmp(a, b, sizeof(Vector)) == 0;
  };
  for (int j = 0; j < lanes; j += kWidth) {
    const Vector first = load(arguments[0] + j);
    // The terms in the shape are the costly ones. Members usually share it, and so do the nodes of
    // a quadrature.
    if (!is_same(shapes[0] + j, arguments[0] + j)) {
      const bool is_shared = j > 0 && is_same(arguments[0] + j - kWidth, arguments[0] + j);
      store(shapes[0] + j, first);
      store(shapes[1] + j, is_shared ? load(shapes[1] + j - kWidth) : shape_terms(kind, first, y));
    }
    const Vector of_shape = load(shapes[1] + j);
    const Vector second = load(arguments[1] + j);
    Vector result = invalid;
    if (kind == LawKind::kNormal) {
      result = normal_density(y, first, second);
    } else if (kind == LawKind::kLognormal) {
      result = normal_density(of_value, first, second) - of_value;
    } else if (kind == LawKind::kStudent) {
      const Vector scale = at_least(elementary::magnitude(load(arguments[2] + j)), kLeastRate);
      const Vector residual = (y - second) / scale;
      result =
          of_shape - log(scale) - 0.5 * (first + 1.0) * log_one_plus(residual * residual / first);
    } else if (kind == LawKind::kGamma) {
      const Vector scaled = second * y;
      result = of_shape - deviance(first, scaled, scaled - first) - of_value;
      result = second > 0 ? result : invalid;
    } else if (kind == LawKind::kPoisson) {
      const Vector mean = at_least(first, kLeastRate);
      result = -deviance(y, mean, mean - y) - of_value;
    } else if (kind == LawKind::kNegativeBinomial) {
      const Vector mean = at_least(second, kLeastRate);
      const Vector inverse = 1.0 / (first + mean);
      const Vector stop = first * inverse;
      result = of_shape - binomial_deviance(y, first, mean * inverse, stop, (mean - y) * stop) -
               of_value;
    } else if (kind == LawKind::kBinomial) {
      const Vector failures = failures_among(first, y);
      const Vector chance = second > 1.0 ? one : at_least(second, kLeastRate);
      const Vector other_chance = at_least(1.0 - chance, kLeastRate);
      const Vector gap = failures * chance - y * other_chance;
      result = of_shape - binomial_deviance(y, failures, chance, other_chance, gap) - of_value;
      result = failures < 0 ? broadcast(-elementary::kInfinity) : result;
    } else if (kind == LawKind::kVonMises) {
      const Vector sine = elementary::sin(0.5 * (y - first));
      result = -2.0 * second * sine * sine - log_scaled_bessel(second) - 2 * kHalfLogTwoPi;
      result = second >= 0 ? result : invalid;
    }
    store(out + j, result);
  }
}
