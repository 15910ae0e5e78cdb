#include "observe/law.h"

#include <cstring>
#include <random>
#include <utility>

#include "math/incomplete_beta.h"
#include "math/philox.h"

namespace nestedsmoother {
namespace {

constexpr double kPi = 3.141592653589793;
constexpr double kNan = std::numeric_limits<double>::quiet_NaN();
// Beyond this, a count is drawn as a normal number.
constexpr double kLargestCount = 1e15;

// Philox, keyed by the bits of a normal draw, for the standard library's distributions.
class Generator {
 public:
  using result_type = std::uint32_t;

  explicit Generator(double normal) { std::memcpy(key_.data(), &normal, sizeof normal); }
  static constexpr result_type min() { return 0; }
  static constexpr result_type max() { return 0xFFFFFFFFU; }
  result_type operator()() {
    if (used_ % 4 == 0) words_ = philox({used_ / 4, 0, 0, 0}, key_);
    return words_[used_++ % 4];
  }

 private:
  PhiloxKey key_{};
  PhiloxWords words_{};
  std::uint32_t used_ = 0;
};

double positive(double x) { return x > 0 && std::isfinite(x) ? x : kNan; }
double rate(double x) { return x < kLeastRate ? kLeastRate : x; }
double trials(double size) { return std::floor(std::max(size, 0.0) + 0.5); }
double chance(double x) { return std::clamp(x, kLeastRate, 1.0); }
double spread(double sd) { return rate(std::abs(sd)); }
Tails swapped(Tails tails) { return {tails.above, tails.below}; }

double draw_gamma(double shape, Generator& generator) {
  return std::isnan(shape) ? kNan : std::gamma_distribution<double>(shape)(generator);
}

double draw_poisson(double mean, double normal, Generator& generator) {
  if (!(mean < kLargestCount)) return std::round(mean + std::sqrt(mean) * normal);
  return static_cast<double>(std::poisson_distribution<long long>(rate(mean))(generator));
}

const Law kNormalLaw{
    false,
    [](const LawArguments& law) {
      return Moments{law[0], square(law[1])};
    },
    [](const LawArguments& law, double value) {
      return normal_tails((value - law[0]) / spread(law[1]));
    },
    [](const LawArguments& law, double normal) { return law[0] + std::abs(law[1]) * normal; }};

const Law kLognormalLaw{
    false,
    [](const LawArguments& law) {
      const double mean = std::exp(law[0] + square(law[1]) / 2);
      return Moments{mean, square(mean) * std::expm1(square(law[1]))};
    },
    [](const LawArguments& law, double value) {
      return value > 0 ? kNormalLaw.tails(law, std::log(value)) : Tails{0, 1};
    },
    [](const LawArguments& law, double normal) { return std::exp(kNormalLaw.draw(law, normal)); }};

// With two degrees of freedom or fewer it has no variance, and that of 2.1 stands in.
const Law kStudentLaw{
    false,
    [](const LawArguments& law) {
      const double freedom = std::max(positive(law[0]), 2.1);
      return Moments{law[1], square(law[2]) * freedom / (freedom - 2)};
    },
    [](const LawArguments& law, double value) {
      const double residual = std::clamp((value - law[1]) / spread(law[2]), -1e150, 1e150);
      const double beyond =
          beta_tails(positive(law[0]) / 2, 0.5, law[0], square(residual)).below / 2;
      return residual < 0 ? Tails{beyond, 1 - beyond} : Tails{1 - beyond, beyond};
    },
    [](const LawArguments& law, double normal) {
      Generator generator(normal);
      const double precision = draw_gamma(positive(law[0]) / 2, generator) * 2 / law[0];
      return law[1] + std::abs(law[2]) * normal / std::sqrt(precision);
    }};

const Law kGammaLaw{false,
                    [](const LawArguments& law) {
                      const double mean = positive(law[0]) / positive(law[1]);
                      return Moments{mean, mean / law[1]};
                    },
                    [](const LawArguments& law, double value) {
                      return gamma_tails(positive(law[0]), positive(law[1]) * value);
                    },
                    [](const LawArguments& law, double normal) {
                      Generator generator(normal);
                      return rate(draw_gamma(positive(law[0]), generator) / positive(law[1]));
                    }};

const Law kPoissonLaw{
    true,
    [](const LawArguments& law) {
      return Moments{rate(law[0]), rate(law[0])};
    },
    [](const LawArguments& law, double value) {
      return value < 0 ? Tails{0, 1} : swapped(gamma_tails(std::floor(value) + 1, rate(law[0])));
    },
    [](const LawArguments& law, double normal) {
      Generator generator(normal);
      return draw_poisson(law[0], normal, generator);
    }};

const Law kNegativeBinomialLaw{
    true,
    [](const LawArguments& law) {
      const double mean = rate(law[1]);
      return Moments{mean, mean + square(mean) / positive(law[0])};
    },
    [](const LawArguments& law, double value) {
      if (value < 0) return Tails{0, 1};
      return beta_tails(positive(law[0]), std::floor(value) + 1, law[0], rate(law[1]));
    },
    [](const LawArguments& law, double normal) {
      Generator generator(normal);
      const double factor = draw_gamma(positive(law[0]), generator) / law[0];
      return draw_poisson(rate(law[1]) * factor, normal, generator);
    }};

const Law kBinomialLaw{
    true,
    [](const LawArguments& law) {
      const double mean = trials(law[0]) * chance(law[1]);
      return Moments{mean, mean * (1 - chance(law[1]))};
    },
    [](const LawArguments& law, double value) {
      const double count = std::floor(value);
      if (count < 0 || count >= trials(law[0])) return count < 0 ? Tails{0, 1} : Tails{1, 0};
      return beta_tails(trials(law[0]) - count, count + 1, 1 - chance(law[1]), chance(law[1]));
    },
    [](const LawArguments& law, double normal) {
      Generator generator(normal);
      if (!(law[0] + law[1] < kLargestCount)) {
        // Among so many trials, an outcome that is too rare to be normal is a Poisson count.
        const Moments moments = kBinomialLaw.moments(law);
        if (moments.mean < std::sqrt(law[0])) return draw_poisson(moments.mean, normal, generator);
        return std::round(moments.mean + std::sqrt(moments.variance) * normal);
      }
      std::binomial_distribution<long long> counts(std::llround(trials(law[0])), chance(law[1]));
      return static_cast<double>(counts(generator));
    }};

double concentration(const LawArguments& law) {
  return law[1] >= 0 ? positive(std::max(law[1], 1e-8)) : kNan;
}

// Of the density, unscaled, times angle^power, from an angle to half a turn. Three-point Gauss
// rules cover the stretch over which it falls by a factor of e^20.
double von_mises_integral(double kappa, double from, int power) {
  constexpr int kPanels = 6;
  constexpr std::array<double, 3> kShares{0.1127016653792583, 0.5, 0.8872983346207417};
  const double depth = square(std::sin(from / 2)) + 10 / kappa;
  const double width = ((depth < 1 ? 2 * std::asin(std::sqrt(depth)) : kPi) - from) / kPanels;
  double sum = 0;
  for (int k = 0; k < 3 * kPanels; ++k) {
    const int panel = k / 3;
    const double angle = from + width * (panel + kShares[k % 3]);
    sum += (k % 3 == 1 ? 8 : 5) * (power == 0 ? 1 : square(angle)) *
           std::exp(-2 * kappa * square(std::sin(angle / 2)));
  }
  return sum * width / 18;
}

// Angles are taken within half a turn of the mean.
const Law kVonMisesLaw{
    false,
    [](const LawArguments& law) {
      const double kappa = concentration(law);
      return Moments{law[0], von_mises_integral(kappa, 0, 2) / von_mises_integral(kappa, 0, 0)};
    },
    [](const LawArguments& law, double value) {
      const double kappa = concentration(law);
      const double angle = std::remainder(value - law[0], 2 * kPi);
      const double beyond =
          von_mises_integral(kappa, std::abs(angle), 0) / (2 * von_mises_integral(kappa, 0, 0));
      return angle < 0 ? Tails{beyond, 1 - beyond} : Tails{1 - beyond, beyond};
    },
    // By rejection. As sin(a / 2) >= a / pi, a normal density lies above the law's, as does a flat
    // one.
    [](const LawArguments& law, double normal) {
      const double kappa = concentration(law);
      if (std::isnan(kappa)) return kNan;
      Generator generator(normal);
      std::uniform_real_distribution<double> uniform;
      std::normal_distribution<double> standard;
      for (;;) {
        const double z = kappa > 1 ? standard(generator) : 0;
        const double angle =
            kPi * (kappa > 1 ? z / (2 * std::sqrt(kappa)) : 2 * uniform(generator) - 1);
        const double share = std::exp(z * z / 2 - 2 * kappa * square(std::sin(angle / 2)));
        if (std::abs(angle) <= kPi && uniform(generator) < share) return law[0] + angle;
      }
    }};

}  // namespace

const Law& law_of(LawKind kind) {
  static constexpr const Law* kLaws[] = {&kNormalLaw,           &kNormalLaw,   &kLognormalLaw,
                                         &kStudentLaw,          &kGammaLaw,    &kPoissonLaw,
                                         &kNegativeBinomialLaw, &kBinomialLaw, &kVonMisesLaw};
  return *kLaws[static_cast<int>(kind)];
}

// The secant method, on a scale where the probit is nearly a straight line. It halves the bracket
// whenever a step would leave it.
double value_at_probit(LawKind kind, const LawArguments& arguments, double probit) {
  const Law& law = law_of(kind);
  if (kind == LawKind::kNormal || kind == LawKind::kLognormal) return law.draw(arguments, probit);
  const auto value = [&](double x) {
    if (kind == LawKind::kStudent) return arguments[1] + arguments[2] * std::sinh(x);
    return arguments[0] / arguments[1] * std::exp(x / std::sqrt(arguments[0]));
  };
  constexpr int kMostSteps = 100;
  double low = -700;
  double high = 700;
  double x = kind == LawKind::kStudent ? std::asinh(probit) : probit;
  double last_x = kNan;
  double last_miss = kNan;
  for (int steps = 0; steps < kMostSteps; ++steps) {
    const double miss = normal_quantile(law.tails(arguments, value(x))) - probit;
    if (std::isnan(miss)) return kNan;
    if (std::abs(miss) < 1e-13 || miss == last_miss) break;
    (miss > 0 ? high : low) = x;
    const double next = x - miss * (steps == 0 ? 1 : (x - last_x) / (miss - last_miss));
    last_x = std::exchange(x, next > low && next < high ? next : (low + high) / 2);
    last_miss = miss;
  }
  return value(x);
}

}  // namespace nestedsmoother
