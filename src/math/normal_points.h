// A fixed sample of a standard normal vector, in opposite pairs. Each variable's values lie close
// to its quantiles, and unless the variables are many, the covariance is exact.
#pragma once

#include <algorithm>
#include <numeric>
#include <random>

#include "math/matrix.h"
#include "math/normal.h"

namespace nestedsmoother {

// A row for each variable. The two points of a pair are in neighbouring columns.
inline Matrix normal_points(int dimensions, int pairs) {
  const int count = 2 * pairs;
  Matrix points(dimensions, count);
  std::vector<double> sizes(dimensions > 0 ? pairs : 0);
  for (int k = 0; k < length(sizes); ++k) {
    const double tail = (k + 0.5) / count;
    sizes[k] = normal_quantile({tail, 1 - tail});
  }
  std::mt19937 signs;  // the same each time
  std::vector<std::pair<double, int>> keys(sizes.size());
  for (int i = 0; i < dimensions; ++i) {
    double* const own = points[i];
    // Multiples of a square root, taken modulo one, spread the sizes evenly over any run of pairs.
    const double stride = std::sqrt(4.0 * i + 2);
    for (int k = 0; k < pairs; ++k) keys[k] = {std::fmod((k + 1) * stride, 1.0), k};
    std::sort(keys.begin(), keys.end());
    for (int rank = 0; rank < pairs; ++rank) {
      const int k = keys[rank].second;
      own[2 * k] = signs() % 2 == 0 ? sizes[rank] : -sizes[rank];
      own[2 * k + 1] = -own[2 * k];
    }
    const auto dot = [&](const double* other) {
      return std::inner_product(own, own + count, other, 0.0) / count;
    };
    for (int before = 0; before < i && 8 * dimensions <= pairs; ++before) {
      const double share = dot(points[before]);
      for (int k = 0; k < count; ++k) own[k] -= share * points[before][k];
    }
    const double sd = std::sqrt(dot(own));
    for (int k = 0; k < count; ++k) own[k] /= sd;
  }
  return points;
}

// The fewest such points that have the exact covariance: a pair on each axis.
inline Matrix axis_points(int dimensions) {
  Matrix points(dimensions, 2 * dimensions);
  for (int i = 0; i < dimensions; ++i) {
    points[i][2 * i] = std::sqrt(dimensions);
    points[i][2 * i + 1] = -std::sqrt(dimensions);
  }
  return points;
}

}  // namespace nestedsmoother
