// The binomial law: a size, which is rounded, and a probability, which is kept from 0 to 1.

struct Binomial : CountLaw<Binomial> {
  static constexpr const char* kName = "dbinom";
  static constexpr LawArgument kArguments[] = {{"size", range::kNotNegative},
                                               {"prob", range::kProbability}};
  static constexpr int kLocation = 1;
  static constexpr const char* kMean = "size * prob";
  static constexpr const char* kVariance = "size * prob * (1 - prob)";
  static constexpr const char* kWider = "a `prob` that has noise of its own";

  static Vector trials(Vector size) { return rounded(at_least(size, 0)); }
  static Vector chance(Vector given, double least) {
    return smaller(at_least(given, least), broadcast(1));
  }
  static Vector of_shape(Vector size, Vector value) {
    return log_scaled_factorial(trials(size)) - log_scaled_factorial(trials(size) - value);
  }
  static Vector log_density(const Given& given) {
    const Vector y = given.value;
    const Vector failures = trials(given.arguments[0]) - y;
    const Vector p = chance(given.arguments[1], kLeastRate);
    const Vector q = at_least(1.0 - p, kLeastRate);
    const Vector result = given.of_shape -
                          binomial_deviance(y, failures, p, q, failures * p - y * q) -
                          given.of_value;
    return failures < 0 ? broadcast(-elementary::kInfinity) : result;
  }
  static Vector draw(const Vector* law, Vector normal, Stream /*stream*/) {
    const Vector p = chance(law[1], 0);
    return draw_count(trials(law[0]) * p, p, normal);
  }
  static Vector smooth_draw(const Vector* law, Vector normal) {
    const Vector p = chance(law[1], 0);
    return smooth_count(at_least(law[0], 0) * p, p, normal);
  }
  static Moments moments(const double* law) {
    const double p = std::clamp(law[1], kLeastRate, 1.0);
    const double mean = std::floor(std::max(law[0], 0.0) + 0.5) * p;
    return {mean, mean * (1 - p)};
  }
  static Tails tails(const double* law, double value) {
    return count_tails(moments(law).mean, std::clamp(law[1], kLeastRate, 1.0), value);
  }
};

const ListedLaw kBinomialLaw(describe_law<Binomial>);
