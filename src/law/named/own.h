// A user's own law of a series. Its one argument is the log density itself. Its other properties
// are unknown: these keep the filters' sums finite, and R reports none of what comes of them.

struct UsersOwn : LawDefaults<UsersOwn> {
  static constexpr const char* kName = "law";
  static constexpr LawArgument kArguments[] = {{"log_density", range::kAny}};
  static constexpr const char* kMean = "0";
  static constexpr const char* kVariance = "1";
  static constexpr const char* kWider = "";

  static Vector log_density(const Given& given) { return given.arguments[0]; }
  static Vector draw(const Vector* /*law*/, Vector /*normal*/, Stream /*stream*/) {
    return broadcast(kUndefined);
  }
  static Moments moments(const double* /*law*/) { return {0, 1}; }
  static Tails tails(const double* /*law*/, double /*value*/) { return {0.5, 0.5}; }
  static double quantile(const double* /*law*/, double /*probit*/) { return kUndefined; }
};

const ListedLaw kUsersOwnLaw(describe_law<UsersOwn>);
