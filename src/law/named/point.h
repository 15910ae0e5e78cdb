// A plain value, as a part of a mixture.

struct Point : LawDefaults<Point> {
  static constexpr const char* kName = "point";
  static constexpr LawArgument kArguments[] = {{"value", range::kAny}};
  static constexpr std::string_view kSupport = range::kPoints;
  static constexpr const char* kMean = "value";
  static constexpr const char* kVariance = "0";
  static constexpr const char* kWider = "";

  static Vector log_density(const Given& given) {
    return given.value == given.arguments[0] ? Vector{} : broadcast(-elementary::kInfinity);
  }
  static Vector draw(const Vector* law, Vector /*normal*/, Stream /*stream*/) { return law[0]; }
  static Moments moments(const double* law) { return {law[0], 0}; }
  static Tails tails(const double* law, double value) {
    return value < law[0] ? Tails{0, 1} : Tails{1, 0};
  }
  static double quantile(const double* law, double /*probit*/) { return law[0]; }
};

const ListedLaw kPointLaw(describe_law<Point>);
