// What a law's file must define, and how the engine's functions are made of that. A law is a struct
// with the members of LawDefaults, and with:
// * kName, by which formulas call it, and kArguments, each with its name and range;
// * kMean and kVariance, as expressions of a formula in those names, for a model's stand-in;
// * kWider, which tells a user with outliers how to allow for larger errors;
// * log_density(given), in each lane;
// * draw(arguments, normal, stream), which should rise with the normal number;
// * moments(), tails() and quantile(), for one set of arguments: see Law.
// Each gives NaN for arguments out of their range. The file ends with its ListedLaw.

struct Given {
  Vector value;
  Vector of_value;
  Vector of_shape;
  const Vector* arguments;
};

template <typename Own>
struct LawDefaults {
  static constexpr std::string_view kSupport = range::kAny;
  // The argument that moves the law. The others set its spread or shape.
  static constexpr int kLocation = 0;
  // Whether a draw is the quantile at its normal number, and needs no other.
  static constexpr bool kDrawsQuantiles = false;
  static double probit(const double* law, double value) {
    return normal_quantile(Own::tails(law, value));
  }
  // The terms of the log density that read only the value, and those that read it and the first
  // argument. They are the costly ones, and members usually share them.
  static Vector of_value(Vector value) { return value; }
  static Vector of_shape(Vector shape, Vector /*value*/) { return shape; }
  // See Realism.
  static Vector smooth_draw(const Vector* arguments, Vector normal) {
    return Own::draw(arguments, normal, {normal, 0});
  }
};

template <typename Own>
struct PositiveLaw : LawDefaults<Own> {
  static constexpr std::string_view kSupport = range::kPositive;
  static Vector of_value(Vector value) { return elementary::log(value); }
};

template <typename Own>
struct CountLaw : LawDefaults<Own> {
  static constexpr std::string_view kSupport = range::kCounts;
  static Vector of_value(Vector value) { return log_scaled_factorial(value); }
  static double quantile(const double* law, double probit) {
    const Moments moments = Own::moments(law);
    return find_count([&](double count) { return Own::tails(law, count); },
                      moments.mean + std::sqrt(moments.variance) * probit, probit);
  }
};

inline double positive(double x) { return x > 0 && std::isfinite(x) ? x : kUndefined; }
inline Vector if_positive(Vector x, Vector result) {
  return x > 0 ? result : broadcast(kUndefined);
}
// The sign of a scale is ignored.
inline double spread(double scale) { return std::max(std::abs(scale), kLeastRate); }
inline Vector spread(Vector scale) { return at_least(elementary::magnitude(scale), kLeastRate); }

template <typename Own>
constexpr int kArgumentCount = sizeof Own::kArguments / sizeof(LawArgument);

template <typename Own>
bool supports(double value) {
  if constexpr (Own::kSupport == range::kPositive) return value > 0;
  if constexpr (Own::kSupport == range::kNotNegative) return value >= 0;
  if constexpr (Own::kSupport == range::kShares) return value > 0 && value < 1;
  if constexpr (Own::kSupport == range::kCounts) return value >= 0 && value == std::floor(value);
  return true;
}

template <typename Own>
void log_densities(double* out, ConstView arguments, double value, View kept, int lanes) {
  if (!supports<Own>(value)) return fill_block({out, 0}, -elementary::kInfinity, 1, lanes);
  const Vector y = broadcast(value);
  const Vector of_value = Own::of_value(y);
  const auto is_same = [](const double* a, const double* b) {
    return __builtin_memcmp(a, b, sizeof(Vector)) == 0;
  };
  for (int j = 0; j < lanes; j += kWidth) {
    Vector own[kArgumentCount<Own>];
    for (int k = 0; k < kArgumentCount<Own>; ++k) own[k] = load(arguments[k] + j);
    if (!is_same(kept[0] + j, arguments[0] + j)) {
      const bool is_shared = j > 0 && is_same(arguments[0] + j - kWidth, arguments[0] + j);
      store(kept[0] + j, own[0]);
      store(kept[1] + j, is_shared ? load(kept[1] + j - kWidth) : Own::of_shape(own[0], y));
    }
    store(out + j, Own::log_density({y, of_value, load(kept[1] + j), own}));
  }
}

template <typename Own>
void draws(double* out, ConstView arguments, const Randomness& randomness, int lanes) {
  for (int j = 0; j < lanes; j += kWidth) {
    Vector own[kArgumentCount<Own>];
    for (int k = 0; k < kArgumentCount<Own>; ++k) own[k] = load(arguments[k] + j);
    const Vector normal = load(randomness.normals + j);
    store(out + j, randomness.realism == Realism::kExact
                       ? Own::draw(own, normal, {load(randomness.seeds + j), randomness.salt})
                       : Own::smooth_draw(own, normal));
  }
}

template <typename Own>
void describe_law(NamedLaw& law) {
  static_assert(kArgumentCount<Own> <= kMostOwnArguments && Own::kLocation < kArgumentCount<Own>);
  law.name = Own::kName;
  law.arguments = Own::kArguments;
  law.argument_count = kArgumentCount<Own>;
  law.location = Own::kLocation;
  law.support = Own::kSupport;
  law.mean = Own::kMean;
  law.variance = Own::kVariance;
  law.wider = Own::kWider;
  law.log_density = log_densities<Own>;
  law.draw = draws<Own>;
  law.moments = Own::moments;
  law.tails = Own::tails;
  law.quantile = Own::quantile;
  law.probit = Own::probit;
  law.draws_quantiles = Own::kDrawsQuantiles;
}

using ListedLaw = Listed<NamedLaw, kWidth>;
