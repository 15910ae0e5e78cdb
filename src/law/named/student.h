// Student's law: the degrees of freedom, a location and a scale.

struct Student : LawDefaults<Student> {
  static constexpr const char* kName = "dstudent";
  static constexpr LawArgument kArguments[] = {
      {"df", range::kPositive}, {"location", range::kAny}, {"scale", range::kPositive}};
  static constexpr int kLocation = 1;
  static constexpr const char* kMean = "location";
  static constexpr const char* kVariance = "scale^2 * pmax(df, 2.1) / pmax(df - 2, 0.1)";
  static constexpr const char* kWider = "a smaller `df` or a larger `scale`";
  // With two degrees of freedom or fewer it has no variance, and that of so many stands in.
  static constexpr double kLeastFreedom = 2.1;

  static Vector of_shape(Vector freedom, Vector /*value*/) {
    const Vector half = 0.5 * freedom;
    return if_positive(freedom, log_scaled_factorial(half + 0.5) - log_scaled_factorial(half) +
                                    (half - 0.5) * log_one_plus(1.0 / freedom) -
                                    (0.5 + kHalfLogTwoPi));
  }
  static Vector log_density(const Given& given) {
    const Vector* const law = given.arguments;
    const Vector scale = spread(law[2]);
    const Vector residual = (given.value - law[1]) / scale;
    return given.of_shape - elementary::log(scale) -
           0.5 * (law[0] + 1.0) * log_one_plus(residual * residual / law[0]);
  }
  static Vector draw(const Vector* law, Vector normal, Stream stream) {
    const Vector other = stream.normal();
    const Vector precision = draw_gamma(0.5 * law[0], other, stream) * 2.0 / law[0];
    return law[1] + elementary::magnitude(law[2]) * normal / elementary::sqrt(precision);
  }
  static Vector smooth_draw(const Vector* law, Vector normal) {
    const Vector freedom = at_least(law[0], kLeastFreedom);
    return law[1] + spread(law[2]) * elementary::sqrt(freedom / (freedom - 2.0)) * normal;
  }
  static Moments moments(const double* law) {
    const double freedom = std::max(positive(law[0]), kLeastFreedom);
    return {law[1], square(law[2]) * freedom / (freedom - 2)};
  }
  static Tails tails(const double* law, double value) {
    const double residual = std::clamp((value - law[1]) / spread(law[2]), -1e150, 1e150);
    const double beyond = beta_tails(positive(law[0]) / 2, 0.5, law[0], square(residual)).below / 2;
    return residual < 0 ? Tails{beyond, 1 - beyond} : Tails{1 - beyond, beyond};
  }
  static double quantile(const double* law, double probit) {
    const auto value = [&](double x) { return law[1] + spread(law[2]) * std::sinh(x); };
    return value(solve_for_probit([&](double x) { return tails(law, value(x)); },
                                  std::asinh(probit), probit));
  }
};

const ListedLaw kStudentLaw(describe_law<Student>);
