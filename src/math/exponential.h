// The exact step of a few linear states, with other coefficients in each lane. See ExactScheme.
#pragma once

#include "math/matrix.h"

namespace nestedsmoother {

// The series are summed where J times the time has at most this norm. So many terms then reach
// the rounding error, also for Q, which grows twice as fast.
constexpr double kLargestNorm = 0.125;
constexpr int kTermsWithNoise = 12;
constexpr int kTermsWithoutNoise = 9;

// Entry (i, j) of each matrix is row i * size + j.
struct SmallExponential {
  static constexpr int kMostStates = 3;  // whose matrices fit in registers

  int size;
  int lanes;
  double length;
  bool has_noise;
  bool is_chain;  // no state reads a later one, as when a dose passes through compartments
  View map;       // J, and then F
  View integral;  // G
  View noise;     // S, and then Q
};

}  // namespace nestedsmoother
