// What data say about the probits of the parameters, in the form that Kalman layers use.
#pragma once

#include <cmath>

#include "math/eigen.h"

namespace nestedsmoother {

// A quadratic log density, gradient' u - u' precision u / 2, of a step u in the probits.
struct Evidence {
  Eigen::MatrixXd precision;
  Eigen::VectorXd gradient;

  void add(const Evidence& other, double power = 1) {
    precision += power * other.precision;
    gradient += power * other.gradient;
  }
};

// The square of a sound filter's whitened innovation all but never exceeds this.
inline double plausible_misfit(double values) { return values + 5 * std::sqrt(2 * values); }

}  // namespace nestedsmoother
