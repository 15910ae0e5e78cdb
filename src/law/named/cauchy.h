// Cauchy's law: a location and a scale.

struct Cauchy : LawDefaults<Cauchy> {
  static constexpr const char* kName = "dcauchy";
  static constexpr LawArgument kArguments[] = {{"location", range::kAny},
                                               {"scale", range::kPositive}};
  static constexpr const char* kMean = "location";
  static constexpr const char* kVariance = "21 * scale^2";
  static constexpr const char* kWider = "a larger `scale`";

  static Vector log_density(const Given& given) {
    const Vector scale = spread(given.arguments[1]);
    const Vector residual = (given.value - given.arguments[0]) / scale;
    return -elementary::log(kPi * scale * (1.0 + residual * residual));
  }
  static Vector draw(const Vector* law, Vector normal, Stream /*stream*/) {
    const Vector angle = kPi * normal_beyond(normal);
    const Vector distance = elementary::cos(angle) / elementary::sin(angle);
    return law[0] + elementary::magnitude(law[1]) * (normal < 0 ? -distance : distance);
  }
  // It has no moments, so those of Student's law with one degree of freedom stand in.
  static Moments moments(const double* law) {
    const double student[] = {1, law[0], law[1]};
    return Student::moments(student);
  }
  static Tails tails(const double* law, double value) {
    const double beyond = std::atan2(spread(law[1]), std::abs(value - law[0])) / kPi;
    return value < law[0] ? Tails{beyond, 1 - beyond} : Tails{1 - beyond, beyond};
  }
  static double quantile(const double* law, double probit) {
    if (probit == 0) return law[0];
    return law[0] + std::copysign(law[1] / std::tan(kPi * normal_below(-std::abs(probit))), probit);
  }
};

const ListedLaw kCauchyLaw(describe_law<Cauchy>);
