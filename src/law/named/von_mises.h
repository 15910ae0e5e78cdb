// Von Mises's law: a mean and a concentration. Angles are taken within half a turn of the mean.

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

// Of the density, unscaled, times angle^power, from an angle to half a turn. Three-point Gauss
// rules cover the stretch over which it falls by a factor of e^20.
inline double von_mises_integral(double kappa, double from, int power) {
  constexpr int kPanels = 6;
  constexpr double kShares[] = {0.1127016653792583, 0.5, 0.8872983346207417};
  const double depth = square(std::sin(from / 2)) + 10 / kappa;
  const double width = ((depth < 1 ? 2 * std::asin(std::sqrt(depth)) : kPi) - from) / kPanels;
  double sum = 0;
  for (int k = 0; k < 3 * kPanels; ++k) {
    const int panel = k / 3;
    const double angle = from + width * (panel + kShares[k % 3]);
    sum += (k % 3 == 1 ? 8 : 5) * (power == 0 ? 1 : square(angle)) *
           std::exp(-2 * kappa * square(std::sin(angle / 2)));
  }
  return sum * width / 18;
}

struct VonMises : LawDefaults<VonMises> {
  static constexpr const char* kName = "dvonmises";
  static constexpr LawArgument kArguments[] = {{"mean", range::kAny},
                                               {"kappa", range::kNotNegative}};
  static constexpr const char* kMean = "mean";
  static constexpr const char* kVariance = "1 / pmax(kappa, 0.3)";
  static constexpr const char* kWider = "a smaller `kappa`";

  static Vector log_density(const Given& given) {
    const Vector kappa = given.arguments[1];
    const Vector sine = elementary::sin(0.5 * (given.value - given.arguments[0]));
    const Vector result = -2.0 * kappa * sine * sine - log_scaled_bessel(kappa) - 2 * kHalfLogTwoPi;
    return kappa >= 0 ? result : broadcast(kUndefined);
  }
  // By rejection. As sin(a / 2) >= a / pi, a normal density lies above the law's, as does a flat
  // one.
  static Vector draw(const Vector* law, Vector normal, Stream stream) {
    const Vector kappa = law[1];
    const Vector is_peaked = is_below(broadcast(1), kappa);
    Vector is_open = is_finite(kappa + normal) * (1.0 - is_below(kappa, Vector{}));
    Vector result = broadcast(kUndefined);
    for (Vector uniforms[4]; any(is_open); normal = Stream::normal_of(uniforms[1], uniforms[2])) {
      stream.next(uniforms);
      const Vector angle = kPi * where(is_peaked, normal / (2.0 * elementary::sqrt(kappa)),
                                       2.0 * normal_share(normal) - 1.0);
      const Vector sine = elementary::sin(0.5 * angle);
      const Vector log_chance = 0.5 * is_peaked * normal * normal - 2.0 * kappa * sine * sine;
      const Vector is_taken = is_open * is_below(elementary::magnitude(angle), broadcast(kPi)) *
                              is_below(elementary::log(uniforms[0]), log_chance);
      result = where(is_taken, law[0] + angle, result);
      is_open -= is_taken;
    }
    return result;
  }
  static Vector smooth_draw(const Vector* law, Vector normal) {
    return law[0] + normal / elementary::sqrt(at_least(law[1], 3 / (kPi * kPi)));
  }
  static double concentration(const double* law) {
    return law[1] >= 0 ? positive(std::max(law[1], 1e-8)) : kUndefined;
  }
  static Moments moments(const double* law) {
    const double kappa = concentration(law);
    return {law[0], von_mises_integral(kappa, 0, 2) / von_mises_integral(kappa, 0, 0)};
  }
  static Tails tails(const double* law, double value) {
    const double kappa = concentration(law);
    const double angle = std::remainder(value - law[0], 2 * kPi);
    const double beyond =
        von_mises_integral(kappa, std::abs(angle), 0) / (2 * von_mises_integral(kappa, 0, 0));
    return angle < 0 ? Tails{beyond, 1 - beyond} : Tails{1 - beyond, beyond};
  }
  static double quantile(const double* law, double probit) {
    const auto value = [&](double x) {
      return law[0] + 2 * std::atan(std::sinh(x) / (1 + 2 * std::sqrt(law[1])));
    };
    return value(solve_for_probit([&](double x) { return tails(law, value(x)); },
                                  std::asinh(probit), probit));
  }
};

const ListedLaw kVonMisesLaw(describe_law<VonMises>);
