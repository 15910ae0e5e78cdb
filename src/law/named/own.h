// A user's own law of a series. Its one argument is the log density itself. Its other properties
// are unknown: these keep the filters' sums finite, and R reports none of what comes of them.

struct UsersOwn : LawDefaults<UsersOwn> {
  static constexpr const char* kName = "law";
  static constexpr int kArguments = 1;

  static Vector log_density(const Given& given) { return given.arguments[0]; }
  static Vector draw(const Vector* /*law*/, Vector /*normal*/, Stream /*stream*/) {
    return broadcast(kUndefined);
  }
  static Moments moments(const double* /*law*/) { return {0, 1}; }
  static Tails tails(const double* /*law*/, double /*value*/) { return {0.5, 0.5}; }
  static double quantile(const double* /*law*/, double /*probit*/) { return kUndefined; }
};
