// The exponential law: a rate.

struct Exponential : LawDefaults<Exponential> {
  static constexpr const char* kName = "dexp";
  static constexpr LawArgument kArguments[] = {{"rate", range::kPositive}};
  static constexpr std::string_view kSupport = range::kNotNegative;
  static constexpr const char* kMean = "1 / rate";
  static constexpr const char* kVariance = "1 / rate^2";
  static constexpr const char* kWider = "`dgamma()` in place of `dexp()`";

  static Vector log_density(const Given& given) {
    const Vector rate = given.arguments[0];
    return if_positive(rate, elementary::log(rate) - rate * given.value);
  }
  static Vector draw(const Vector* law, Vector normal, Stream /*stream*/) {
    const Vector beyond = normal_beyond(normal);
    const Vector log_above = normal < 0 ? log_one_plus(-beyond) : elementary::log(beyond);
    return if_positive(law[0], -log_above / law[0]);
  }
  static Moments moments(const double* law) { return {1 / positive(law[0]), 1 / square(law[0])}; }
  static Tails tails(const double* law, double value) {
    const double log_above = -positive(law[0]) * std::max(value, 0.0);
    return {-std::expm1(log_above), std::exp(log_above)};
  }
  static double quantile(const double* law, double probit) {
    const Tails wanted = normal_tails(probit);
    return -(probit < 0 ? std::log1p(-wanted.below) : std::log(wanted.above)) / positive(law[0]);
  }
};

const ListedLaw kExponentialLaw(describe_law<Exponential>);
