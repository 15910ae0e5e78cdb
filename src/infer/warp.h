// How one probit's marginal departs from Laplace's approximation, as a map of a standard normal
// variable to sds from the mode. Its two tails are normal, with sds of their own.
#pragma once

#include <algorithm>
#include <cmath>

#include "math/normal_grid.h"

namespace nestedsmoother {

// Marginals are described by moments of tanh(probit - mode). Those of the probit itself would be
// ruled by a long, thin tail, at the cost of the bulk.
struct Squashed {
  double mean = 0;
  double variance = 0;
  double third_cumulant = 0;

  // offset(z) is the probit's distance from the mode, for a standard normal z.
  template <typename Offset>
  static Squashed of(const Offset& offset) {
    const NormalGrid& grid = normal_grid();
    const double mean = grid.mean([&](double z) { return std::tanh(offset(z)); });
    const auto central = [&](int power) {
      return grid.mean([&](double z) { return std::pow(std::tanh(offset(z)) - mean, power); });
    };
    return {mean, central(2), central(3)};
  }
  double skewness() const { return third_cumulant / std::pow(variance, 1.5); }
};

struct Warp {
  double shift = 0;
  double stretch = 0;
  double bend = 0;
  double measured_at = 0;  // the probit's sd at that time

  // The warp with these moments, or with the nearest skewness that it can have.
  static Warp with_moments(const Squashed& wanted, double sd) {
    constexpr double kSharpestBend = 0.8;  // at 1, a tail would end
    double shift = 0;
    double scale = 1;
    double bend = 0;
    const auto match_mean_and_variance = [&] {
      Squashed own;
      for (int rounds = 0; rounds < 4; ++rounds) {
        own = Squashed::of([&](double z) { return sd * (shift + scale * bent(z, bend)); });
        shift += scale * (wanted.mean - own.mean) / std::sqrt(own.variance);
        scale *= std::sqrt(wanted.variance / own.variance);
      }
      return own.skewness();
    };
    for (int halvings = 1; halvings <= 8; ++halvings) {
      const bool falls_short = match_mean_and_variance() < wanted.skewness();
      bend += std::ldexp(falls_short ? kSharpestBend : -kSharpestBend, -halvings);
    }
    match_mean_and_variance();
    return {shift - scale * bend, scale - 1, scale * bend, sd};
  }

  // It fades as the posterior narrows, since skewness is in proportion to the sd.
  double operator()(double z, double sd) const {
    if (measured_at == 0) return z;
    return z + std::min(1.0, sd / measured_at) * (shift + stretch * z + bend * hyperbola(z));
  }

 private:
  static double hyperbola(double z) { return std::sqrt(1 + z * z); }
  static double bent(double z, double bend) { return z + bend * (hyperbola(z) - 1); }
};

}  // namespace nestedsmoother
