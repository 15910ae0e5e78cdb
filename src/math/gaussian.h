// Small pieces of Gaussian algebra that several filters share.
#pragma once

#include <cmath>

#include "math/kernels.h"

namespace nestedsmoother {

constexpr double kHalfLogTwoPi = 0.9189385332046728;

// The log density at the mean, from a Cholesky factor. Directions without variance are left out.
inline double log_peak_density(ConstView upper, int size) {
  double result = 0;
  double product = 1;
  for (int i = 0; i < size; ++i) {
    if (upper[i][i] <= 0) continue;
    result -= kHalfLogTwoPi;
    product *= upper[i][i];
    // Logarithms are slow, so take one only before the product could leave its range.
    if (product > 1e100 || product < 1e-100) {
      result -= std::log(product);
      product = 1;
    }
  }
  return result - std::log(product);
}

inline double column_square(ConstView column, int rows) {
  double sum = 0;
  for (int i = 0; i < rows; ++i) sum += column[i][0] * column[i][0];
  return sum;
}

// covariance -= gain' gain, kept exactly symmetric, because chaos amplifies any asymmetry.
inline void downdate(Matrix& covariance, ConstView gain, int depth) {
  const int size = covariance.rows();
  kernels().multiply(covariance, transposed(gain), gain,
                     {size, size, depth, -1.0, Write::kAdd, Part::kUpper});
  kernels().mirror_upper(covariance, size);
  for (int i = 0; i < size; ++i) {
    if (!(covariance[i][i] < 0)) continue;
    // Only rounding makes a variance negative: that state is known exactly.
    for (int j = 0; j < size; ++j) covariance[i][j] = covariance[j][i] = 0;
  }
}

}  // namespace nestedsmoother
