// The normal law: a mean and an sd.

struct Normal : LawDefaults<Normal> {
  static constexpr const char* kName = "dnorm";
  static constexpr int kArguments = 2;
  static constexpr bool kDrawsQuantiles = true;

  static Vector log_density(const Given& given) {
    const Vector sd = spread(given.arguments[1]);
    const Vector residual = (given.of_value - given.arguments[0]) / sd;
    return -0.5 * residual * residual - elementary::log(sd) - kHalfLogTwoPi;
  }
  static Vector draw(const Vector* law, Vector normal, Stream /*stream*/) {
    return law[0] + elementary::magnitude(law[1]) * normal;
  }
  static Moments moments(const double* law) { return {law[0], square(law[1])}; }
  static Tails tails(const double* law, double value) { return normal_tails(probit(law, value)); }
  static double probit(const double* law, double value) {
    return (value - law[0]) / spread(law[1]);
  }
  static double quantile(const double* law, double probit) {
    return law[0] + std::abs(law[1]) * probit;
  }
};
