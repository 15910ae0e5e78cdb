// The normal law: a mean and an sd.

struct Normal : LawDefaults<Normal> {
  static constexpr const char* kName = "dnorm";
  static constexpr LawArgument kArguments[] = {{"mean", range::kAny}, {"sd", range::kPositive}};
  static constexpr const char* kMean = "mean";
  static constexpr const char* kVariance = "sd^2";
  static constexpr const char* kWider = "a larger sd or `dstudent()`";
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

const ListedLaw kNormalLaw(describe_law<Normal>);
