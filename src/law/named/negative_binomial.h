// The negative binomial law: a size and a mean. A size of zero, as for the offspring of no
// parents, draws zero.

struct NegativeBinomial : CountLaw<NegativeBinomial> {
  static constexpr const char* kName = "dnbinom";
  static constexpr LawArgument kArguments[] = {{"size", range::kPositive},
                                               {"mu", range::kNotNegative}};
  static constexpr int kLocation = 1;
  static constexpr const char* kMean = "mu";
  static constexpr const char* kVariance = "mu + mu^2 / pmax(size, 1e-9)";
  static constexpr const char* kWider = "a smaller `size` at the same mean";

  static Vector of_shape(Vector size, Vector value) {
    return if_positive(size, log_scaled_factorial(size + value) - log_scaled_factorial(size) -
                                 log_one_plus(value / size));
  }
  static Vector log_density(const Given& given) {
    const Vector size = given.arguments[0];
    const Vector mean = at_least(given.arguments[1], kLeastRate);
    const Vector inverse = 1.0 / (size + mean);
    const Vector stop = size * inverse;
    const Vector y = given.value;
    return given.of_shape - binomial_deviance(y, size, mean * inverse, stop, (mean - y) * stop) -
           given.of_value;
  }
  // A Poisson count about a gamma mean, whose normal numbers are rotated as for the beta law.
  static Vector draw(const Vector* law, Vector normal, Stream stream) {
    const Vector mean = at_least(law[1], 0);
    const Vector along = elementary::sqrt(mean / (law[0] + mean));
    const Vector across = elementary::sqrt(law[0] / (law[0] + mean));
    const Vector other = stream.normal();
    const Vector factor = draw_gamma(law[0], along * normal + across * other, stream) / law[0];
    const Vector count = draw_count(mean * factor, Vector{}, across * normal - along * other);
    return law[0] == 0 ? Vector{} : count;
  }
  static Vector smooth_draw(const Vector* law, Vector normal) {
    const Vector mean = at_least(law[1], 0);
    return mean +
           elementary::sqrt(mean + where(is_positive(law[0]), mean * mean / law[0])) * normal;
  }
  static Moments moments(const double* law) {
    const double mean = std::max(law[1], kLeastRate);
    return {mean, mean + square(mean) / positive(law[0])};
  }
  static Tails tails(const double* law, double value) {
    if (value < 0) return {0, 1};
    return beta_tails(positive(law[0]), std::floor(value) + 1, law[0], moments(law).mean);
  }
};

const ListedLaw kNegativeBinomialLaw(describe_law<NegativeBinomial>);
