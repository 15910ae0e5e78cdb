// The lognormal law: the mean and sd of the logarithm.

struct Lognormal : PositiveLaw<Lognormal> {
  static constexpr const char* kName = "dlnorm";
  static constexpr LawArgument kArguments[] = {{"meanlog", range::kAny},
                                               {"sdlog", range::kPositive}};
  static constexpr const char* kMean = "exp(meanlog + sdlog^2 / 2)";
  static constexpr const char* kVariance = "exp(2 * meanlog + sdlog^2) * expm1(sdlog^2)";
  static constexpr const char* kWider = "a larger `sdlog`";
  static constexpr bool kDrawsQuantiles = true;

  static Vector log_density(const Given& given) {
    return Normal::log_density(given) - given.of_value;
  }
  static Vector draw(const Vector* law, Vector normal, Stream stream) {
    return elementary::exp(Normal::draw(law, normal, stream));
  }
  static Moments moments(const double* law) {
    const double mean = std::exp(law[0] + square(law[1]) / 2);
    return {mean, square(mean) * std::expm1(square(law[1]))};
  }
  static Tails tails(const double* law, double value) { return normal_tails(probit(law, value)); }
  static double probit(const double* law, double value) {
    return value > 0 ? Normal::probit(law, std::log(value)) : -elementary::kInfinity;
  }
  static double quantile(const double* law, double probit) {
    return std::exp(Normal::quantile(law, probit));
  }
};

const ListedLaw kLognormalLaw(describe_law<Lognormal>);
