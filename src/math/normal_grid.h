// Expectations under the standard normal law, by the trapezoid rule, which is all but exact for
// smooth functions.
#pragma once

#include <array>
#include <cmath>

#include "math/weights.h"

namespace nestedsmoother {

struct NormalGrid {
  static constexpr int kPoints = 25;
  std::array<double, kPoints> probits{};
  Weights weights{kPoints};

  NormalGrid() {
    double total = 0;
    for (int i = 0; i < kPoints; ++i) {
      probits[i] = 0.5 * i - 6;
      weights[i] = std::exp(-0.5 * probits[i] * probits[i]);
      total += weights[i];
    }
    for (int i = 0; i < kPoints; ++i) weights[i] /= total;
  }

  template <typename Function>
  double mean(const Function& function) const {
    double total = 0;
    for (int i = 0; i < kPoints; ++i) total += weights[i] * function(probits[i]);
    return total;
  }
};

inline const NormalGrid& normal_grid() {
  static const NormalGrid grid;
  return grid;
}

}  // namespace nestedsmoother
