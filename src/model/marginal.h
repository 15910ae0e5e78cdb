// The prior of one parameter or initial state, as a map from its probit: the standard normal
// quantile of its prior probability.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "law/conditional.h"
#include "model/fault.h"

namespace nestedsmoother {

// Tabulated quantiles serve every family, and need no call to R from a worker.
struct Marginal {
  static constexpr double kReach = 8.0;

  std::vector<double> knots;  // at equally spaced probits from -kReach to kReach
  double lower;
  double upper;
  double mean;
  double sd;
  // If the prior reads other parameters, the table only describes it, and this gives its values.
  std::shared_ptr<const ConditionalLaw> law = nullptr;
  int depth = 0;  // of the longest chain of priors that it reads

  double value(double probit) const {
    if (length(knots) == 1) return mean + sd * probit;  // normal, or fixed
    const int intervals = length(knots) - 1;
    const double position = (probit + kReach) / (2 * kReach) * intervals;
    if (std::isnan(position)) return position;
    const int left = static_cast<int>(std::clamp(position, 0.0, intervals - 1.0));
    const double result = knots[left] + (position - left) * (knots[left + 1] - knots[left]);
    return std::clamp(result, lower, upper);
  }

  bool fixed() const { return sd == 0; }
};

// A column for each particle.
inline void find_parameters(View parameters, const std::vector<Marginal>& priors, ConstView probits,
                            int count) {
  for (int depth = 0, deepest = 0; depth <= deepest; ++depth) {
    for (int k = 0; k < length(priors); ++k) {
      const Marginal& prior = priors[k];
      deepest = std::max(deepest, prior.depth);
      if (prior.depth != depth) continue;
      if (!prior.law) {
        for (int i = 0; i < count; ++i) parameters[k][i] = prior.value(probits[k][i]);
        continue;
      }
      Matrix arguments;
      prior.law->find_arguments(arguments, {parameters, count});
      for (int i = 0; i < count; ++i) {
        parameters[k][i] = prior.law->law->quantile(arguments.at(0, i), probits[k][i]);
        if (std::isnan(parameters[k][i]) && !std::isnan(probits[k][i]))
          throw ModelFault("prior", k, 0);
      }
    }
  }
}

// The positions of the priors that are not fixed.
inline std::vector<int> unknown_parameters(const std::vector<Marginal>& priors) {
  std::vector<int> unknown;
  for (int k = 0; k < length(priors); ++k) {
    if (!priors[k].fixed()) unknown.push_back(k);
  }
  return unknown;
}

}  // namespace nestedsmoother
