// How one probit's marginal departs from Laplace's approximation, as a map of a standard normal
// variable to sds from the mode. Its two tails are normal, with sds of their own.
#pragma once

#include <algorithm>
#include <cmath>

#include "math/normal_grid.h"

namespace nestedsmoother {

struct Warp {
  double shift = 0;
  double stretch = 0;
  double bend = 0;
  double measured_at = 0;  // the probit's sd at that time

  // The warp with these moments, in sds from the mode, or with the nearest skewness that it can
  // have.
  static Warp with_moments(double mean, double variance, double skewness, double sd) {
    constexpr double kSharpestBend = 0.8;  // at 1, a tail would end
    const NormalGrid& grid = normal_grid();
    const double level = grid.mean(hyperbola);
    const auto moment = [&](double bend, int power) {
      return grid.mean(
          [&](double z) { return std::pow(z + bend * (hyperbola(z) - level), power); });
    };
    double bend = 0;
    for (int halvings = 1; halvings <= 12; ++halvings) {
      const bool falls_short = moment(bend, 3) < skewness * std::pow(moment(bend, 2), 1.5);
      bend += std::ldexp(falls_short ? kSharpestBend : -kSharpestBend, -halvings);
    }
    const double scale = std::sqrt(variance / moment(bend, 2));
    return {mean - scale * bend * level, scale - 1, scale * bend, sd};
  }

  // It fades as the posterior narrows, since skewness is in proportion to the sd.
  double operator()(double z, double sd) const {
    if (measured_at == 0) return z;
    return z + std::min(1.0, sd / measured_at) * (shift + stretch * z + bend * hyperbola(z));
  }

 private:
  static double hyperbola(double z) { return std::sqrt(1 + z * z); }
};

}  // namespace nestedsmoother
