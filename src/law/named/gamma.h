// The gamma law: a shape and a rate.

struct Gamma : PositiveLaw<Gamma> {
  static constexpr const char* kName = "dgamma";
  static constexpr LawArgument kArguments[] = {{"shape", range::kPositive},
                                               {"rate", range::kPositive}};
  static constexpr int kLocation = 1;
  static constexpr const char* kMean = "shape / rate";
  static constexpr const char* kVariance = "shape / rate^2";
  static constexpr const char* kWider = "a smaller `shape` at the same mean";

  static Vector of_shape(Vector shape, Vector /*value*/) {
    return if_positive(shape, elementary::log(shape) - log_scaled_factorial(shape));
  }
  static Vector log_density(const Given& given) {
    const Vector* const law = given.arguments;
    const Vector scaled = law[1] * given.value;
    return if_positive(law[1],
                       given.of_shape - deviance(law[0], scaled, scaled - law[0]) - given.of_value);
  }
  static Vector draw(const Vector* law, Vector normal, Stream stream) {
    return if_positive(law[1], at_least(draw_gamma(law[0], normal, stream) / law[1], kLeastRate));
  }
  static Vector smooth_draw(const Vector* law, Vector normal) {
    return smooth_gamma(law[0], normal) / law[1];
  }
  static Moments moments(const double* law) {
    const double mean = positive(law[0]) / positive(law[1]);
    return {mean, mean / law[1]};
  }
  static Tails tails(const double* law, double value) {
    return gamma_tails(positive(law[0]), positive(law[1]) * value);
  }
  static double quantile(const double* law, double probit) {
    const auto value = [&](double x) { return law[0] / law[1] * std::exp(x / std::sqrt(law[0])); };
    return value(solve_for_probit([&](double x) { return tails(law, value(x)); }, probit, probit));
  }
};

const ListedLaw kGammaLaw(describe_law<Gamma>);
