// The tails of the beta and gamma distributions, for shapes of any size. R's own functions may
// raise warnings, which a worker thread must not, and Eigen's are wrong for large shapes.
#pragma once

#include <algorithm>
#include <cmath>

#include "math/normal.h"

namespace nestedsmoother {
namespace incomplete_beta {

// One of the two shapes, beside the share of their sum that the point would give it. The gap is
// that share less the shape, which is computed apart because the subtraction would lose its digits.
struct Side {
  double shape;
  double share;
  double gap;
};

// Within this distance of zero, log(1 + t) is taken from its series.
constexpr double kSeriesReach = 0.1;

// What the first two terms of its series leave of log(1 + t), divided by t^3.
inline double cubic_rest(double t) {
  if (std::abs(t) > kSeriesReach) return (std::log1p(t) - t + t * t / 2) / (t * t * t);
  double sum = 0;
  for (int k = 18; k >= 3; --k) sum = 1.0 / k - t * sum;
  return sum;
}

// gap - shape * log(share / shape), which is never negative.
inline double deviance(Side side) {
  const double t = side.gap / side.shape;
  if (std::abs(t) <= kSeriesReach) return side.gap * t * (0.5 - t * cubic_rest(t));
  return side.gap - side.shape * (std::log(side.share) - std::log(side.shape));
}

// gamma(x) / (x / e)^x, which does not overflow.
inline double scaled_gamma(double x) {
  if (x < 20) return std::tgamma(x) * std::exp(x - x * std::log(x));
  const double y = 1 / (x * x);
  return std::exp((1.0 / 12 - y * (1.0 / 360 - y * (1.0 / 1260 - y / 1680))) / x) /
         (normal_density(0) * std::sqrt(x));
}

// The beta function, scaled likewise. The last value is kept, as particles often share their
// shapes.
inline double scaled_beta(double a, double b) {
  thread_local double last_a = 1;
  thread_local double last_b = 1;
  thread_local double value = 4;
  if (a != last_a || b != last_b) value = scaled_gamma(a) / scaled_gamma(a + b) * scaled_gamma(b);
  last_a = a;
  last_b = b;
  return value;
}

// The lower tail divided by x^a (1 - x)^b / B(a, b), from the continued fraction of DiDonato and
// Morris (1992), by Lentz's method. It stays precise where x is within rounding of one.
inline double lower_fraction(Side first, Side second) {
  constexpr int kMostTerms = 1000;
  const double a = first.shape;
  const double b = second.shape;
  const double x = first.share / (a + b);
  double value = a / (a + 1) * (1 - first.gap);
  double forward = value;
  double backward = 0;
  for (int m = 1; m < kMostTerms; ++m) {
    const double inverse = 1 / (a + (2 * m - 1));
    const double common = m * ((b - m) * x) * inverse;
    const double numerator = common * ((a + (m - 1)) * inverse) * ((a + b + (m - 1)) * x);
    const double denominator =
        m + common + (a + m) / (a + (2 * m + 1)) * (1 - first.gap + m * (2 - x));
    backward = 1 / (denominator + numerator * backward);
    forward = denominator + numerator / forward;
    value *= forward * backward;
    if (!(std::abs(forward * backward - 1) > 1e-15)) break;
  }
  return 1 / value;
}

// The saddle-point formula of Lugannani and Rice (1980), arranged so that nothing cancels at the
// mean.
inline Tails saddle_point_tails(Side first, Side second) {
  const double precision = 1 / first.shape + 1 / second.shape;
  const auto skew_of = [&](Side side) {
    return cubic_rest(side.gap / side.shape) / (side.shape * precision) / side.shape;
  };
  const double skew = skew_of(first) - skew_of(second);
  const double stretch = std::sqrt(1 - 2 * first.gap * skew);
  const double root = first.gap * std::sqrt(precision) * stretch;
  const double shift =
      normal_density(root) * 2 * skew / (std::sqrt(precision) * stretch * (1 + stretch));
  const Tails normal = normal_tails(root);
  return {std::max(normal.below + shift, 0.0), std::max(normal.above - shift, 0.0)};
}

}  // namespace incomplete_beta

// At the point part / (part + rest). It gives NaN if an argument is not finite.
inline Tails beta_tails(double a, double b, double part, double rest) {
  using namespace incomplete_beta;
  // From here on the fraction needs hundreds of terms, and the saddle point has six digits right.
  constexpr double kLargeShape = 1e4;
  // The exponential of minus this is zero in double precision.
  constexpr double kVanishing = 750;
  if (!std::isfinite(a + b + part + rest)) return {std::nan(""), std::nan("")};
  const double scale = (a + b) / (part + rest);
  const double gap = b / (part + rest) * part - a / (part + rest) * rest;
  const Side first{a, part * scale, gap};
  const Side second{b, rest * scale, -gap};
  const double distance = deviance(first) + deviance(second);
  if (distance > kVanishing) return gap < 0 ? Tails{0, 1} : Tails{1, 0};
  if (std::min(a, b) > kLargeShape) return saddle_point_tails(first, second);
  const double front = std::exp(-distance) / scaled_beta(a, b);
  // Each tail's fraction converges quickly on its own side of the point (a + 1) / (a + b + 2).
  const bool is_lower = gap < (rest - part) / (part + rest);
  const double tail = std::min(
      front * (is_lower ? lower_fraction(first, second) : lower_fraction(second, first)), 1.0);
  return is_lower ? Tails{tail, 1 - tail} : Tails{1 - tail, tail};
}

// The gamma distribution is the limit of the beta as its second shape grows.
inline Tails gamma_tails(double shape, double x) {
  constexpr double kEndless = 1e100;
  return beta_tails(shape, kEndless, std::max(x, 0.0), kEndless);
}

}  // namespace nestedsmoother
