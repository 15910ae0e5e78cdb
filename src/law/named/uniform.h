// The uniform law: its two ends.

struct Uniform : LawDefaults<Uniform> {
  static constexpr const char* kName = "dunif";
  static constexpr LawArgument kArguments[] = {{"min", range::kAny}, {"max", range::kAny}};
  static constexpr const char* kMean = "(min + max) / 2";
  static constexpr const char* kVariance = "(max - min)^2 / 12";
  static constexpr const char* kWider = "a wider range";

  static Vector log_density(const Given& given) {
    const Vector* const law = given.arguments;
    const Vector is_outside = is_below(given.value, law[0]) + is_below(law[1], given.value);
    return where(is_outside, broadcast(-elementary::kInfinity), -elementary::log(law[1] - law[0]));
  }
  static Vector draw(const Vector* law, Vector normal, Stream /*stream*/) {
    const Vector width = law[1] - law[0];
    return width >= 0 ? law[0] + width * normal_share(normal) : broadcast(kUndefined);
  }
  static double width(const double* law) { return law[1] >= law[0] ? law[1] - law[0] : kUndefined; }
  static Moments moments(const double* law) {
    return {law[0] + width(law) / 2, square(width(law)) / 12};
  }
  static Tails tails(const double* law, double value) {
    return {std::clamp((value - law[0]) / width(law), 0.0, 1.0),
            std::clamp((law[1] - value) / width(law), 0.0, 1.0)};
  }
  static double quantile(const double* law, double probit) {
    const Tails wanted = normal_tails(probit);
    return probit < 0 ? law[0] + width(law) * wanted.below : law[1] - width(law) * wanted.above;
  }
};

const ListedLaw kUniformLaw(describe_law<Uniform>);
