// The parts that the densities of several laws have in common.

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
