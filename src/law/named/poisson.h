// Poisson's law: a mean, which counts as zero if it is less.

struct Poisson : CountLaw<Poisson> {
  static constexpr const char* kName = "dpois";
  static constexpr LawArgument kArguments[] = {{"lambda", range::kNotNegative}};
  static constexpr const char* kMean = "lambda";
  static constexpr const char* kVariance = "lambda";
  static constexpr const char* kWider = "`dnbinom()` in place of `dpois()`";

  static Vector log_density(const Given& given) {
    const Vector mean = at_least(given.arguments[0], kLeastRate);
    return -deviance(given.value, mean, mean - given.value) - given.of_value;
  }
  static Vector draw(const Vector* law, Vector normal, Stream /*stream*/) {
    return draw_count(at_least(law[0], 0), Vector{}, normal);
  }
  static Vector smooth_draw(const Vector* law, Vector normal) {
    return smooth_count(at_least(law[0], 0), Vector{}, normal);
  }
  static Moments moments(const double* law) {
    const double mean = std::max(law[0], kLeastRate);
    return {mean, mean};
  }
  static Tails tails(const double* law, double value) {
    return count_tails(moments(law).mean, 0, value);
  }
};

const ListedLaw kPoissonLaw(describe_law<Poisson>);
