// The beta law: two shapes.

struct Beta : LawDefaults<Beta> {
  static constexpr const char* kName = "dbeta";
  static constexpr LawArgument kArguments[] = {{"shape1", range::kPositive},
                                               {"shape2", range::kPositive}};
  static constexpr std::string_view kSupport = range::kShares;
  static constexpr const char* kMean = "shape1 / (shape1 + shape2)";
  static constexpr const char* kVariance =
      "shape1 * shape2 / (shape1 + shape2)^2 / (shape1 + shape2 + 1)";
  static constexpr const char* kWider = "smaller shapes at the same mean";

  static Vector of_value(Vector value) { return elementary::log(value * (1.0 - value)); }
  static Vector of_shape(Vector shape, Vector /*value*/) {
    return if_positive(shape, log_scaled_factorial(shape));
  }
  static Vector log_density(const Given& given) {
    const Vector a = given.arguments[0];
    const Vector b = given.arguments[1];
    const Vector y = given.value;
    return if_positive(b, log_scaled_factorial(a + b) - given.of_shape - log_scaled_factorial(b) -
                              binomial_deviance(a, b, y, 1.0 - y, b * y - a * (1.0 - y)) +
                              elementary::log(a * b / (a + b)) - given.of_value);
  }
  // The share of one gamma draw in the sum of two. Their normal numbers are a rotation of this one
  // and a fresh one, which leaves the fresh one no effect to first order.
  static Vector draw(const Vector* law, Vector normal, Stream stream) {
    const Vector along = elementary::sqrt(law[1] / (law[0] + law[1]));
    const Vector across = elementary::sqrt(law[0] / (law[0] + law[1]));
    const Vector other = stream.normal();
    const Stream second(stream.seed(), 0);
    const Vector part = draw_gamma(law[0], along * normal + across * other, stream);
    const Vector rest = draw_gamma(law[1], along * other - across * normal, second);
    const Vector share = at_least(part, kLeastRate) / at_least(part + rest, 2 * kLeastRate);
    return smaller(share, broadcast(1 - 0x1p-53));
  }
  static Vector smooth_draw(const Vector* law, Vector normal) {
    const Vector mean = law[0] / (law[0] + law[1]);
    return mean + elementary::sqrt(mean * (1.0 - mean) / (law[0] + law[1] + 1.0)) * normal;
  }
  static Moments moments(const double* law) {
    const double mean = positive(law[0]) / (law[0] + positive(law[1]));
    return {mean, mean * (1 - mean) / (law[0] + law[1] + 1)};
  }
  static Tails tails(const double* law, double value) {
    value = std::clamp(value, 0.0, 1.0);
    return beta_tails(positive(law[0]), positive(law[1]), value, 1 - value);
  }
  static double quantile(const double* law, double probit) {
    const auto odds = [&](double x) {
      return std::min(law[0] / law[1] * std::exp(x * std::sqrt(1 / law[0] + 1 / law[1])), 1e200);
    };
    const double found = odds(solve_for_probit(
        [&](double x) { return beta_tails(positive(law[0]), positive(law[1]), odds(x), 1); },
        probit, probit));
    return found / (1 + found);
  }
};

const ListedLaw kBetaLaw(describe_law<Beta>);
