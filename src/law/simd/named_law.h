// What a law's file must define, and how the engine's functions are made of that. A law is a struct
// with the members of LawDefaults, and with:
// * kName and kArguments, as R/laws.R lists them;
// * log_density(given), in each lane;
// * draw(arguments, normal, stream), which should rise with the normal number;
// * moments(), tails() and quantile(), for one set of arguments: see Law.
// Each gives NaN for arguments out of their range.

struct Given {
  Vector value;
  Vector of_value;
  Vector of_shape;
  const Vector* arguments;
};

template <typename Own>
struct LawDefaults {
  static constexpr bool kIsDiscrete = false;
  // Whether a draw is the quantile at its normal number, and needs no other.
  static constexpr bool kDrawsQuantiles = false;
  static bool supports(double /*value*/) { return true; }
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
  static bool supports(double value) { return value > 0; }
  static Vector of_value(Vector value) { return elementary::log(value); }
};

template <typename Own>
struct CountLaw : LawDefaults<Own> {
  static constexpr bool kIsDiscrete = true;
  static bool supports(double value) { return value >= 0 && value == std::floor(value); }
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
void log_densities(double* out, ConstView arguments, double value, View kept, int lanes) {
  if (!Own::supports(value)) return fill_block({out, 0}, -elementary::kInfinity, 1, lanes);
  const Vector y = broadcast(value);
  const Vector of_value = Own::of_value(y);
  const auto is_same = [](const double* a, const double* b) {
    return __builtin_memcmp(a, b, sizeof(Vector)) == 0;
  };
  for (int j = 0; j < lanes; j += kWidth) {
    Vector own[Own::kArguments];
    for (int k = 0; k < Own::kArguments; ++k) own[k] = load(arguments[k] + j);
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
    Vector own[Own::kArguments];
    for (int k = 0; k < Own::kArguments; ++k) own[k] = load(arguments[k] + j);
    const Vector normal = load(randomness.normals + j);
    store(out + j, randomness.realism == Realism::kExact
                       ? Own::draw(own, normal, {load(randomness.seeds + j), randomness.salt})
                       : Own::smooth_draw(own, normal));
  }
}

template <typename Own>
constexpr NamedLaw kNamed{Own::kName,  Own::kArguments,     Own::kIsDiscrete, log_densities<Own>,
                          draws<Own>,  Own::moments,        Own::tails,       Own::quantile,
                          Own::probit, Own::kDrawsQuantiles};
