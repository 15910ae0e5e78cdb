// A fixed sample of a standard normal vector, in opposite pairs. It has the exact mean and
// covariance, and each variable's values lie close to its quantiles.
#pragma once

#include <algorithm>
#include <array>
#include <numeric>

#include "math/matrix.h"
#include "math/normal.h"

namespace nestedsmoother {

constexpr int kNormalPairs = 64;
constexpr int kMostNormalDimensions = kNormalPairs / 2;

// A row for each variable, and a column for one point of each pair.
inline Matrix normal_points(int dimensions) {
  Matrix points(dimensions, kNormalPairs);
  for (int i = 0; i < dimensions; ++i) {
    double* const own = points[i];
    const auto dot = [&](const double* other) {
      return std::inner_product(own, own + kNormalPairs, other, 0.0) / kNormalPairs;
    };
    // Sines of squares shuffle and sign the quantiles, differently for each variable.
    std::array<double, kNormalPairs> keys{};
    for (int k = 0; k < kNormalPairs; ++k) keys[k] = std::sin((k + 1) * (k + 1) * (i + 1.0));
    for (int k = 0; k < kNormalPairs; ++k) {
      const auto rank = std::count_if(
          keys.begin(), keys.end(), [&](double key) { return std::abs(key) < std::abs(keys[k]); });
      const double tail = (static_cast<double>(rank) + 0.5) / (2 * kNormalPairs);
      own[k] = std::copysign(normal_quantile({tail, 1 - tail}), keys[k]);
    }
    for (int before = 0; before < i; ++before) {
      const double share = dot(points[before]);
      for (int k = 0; k < kNormalPairs; ++k) own[k] -= share * points[before][k];
    }
    const double sd = std::sqrt(dot(own));
    for (int k = 0; k < kNormalPairs; ++k) own[k] /= sd;
  }
  return points;
}

}  // namespace nestedsmoother
