// The linear maps that carry a Gaussian's covariance through one slow step.
//
// During the sub-steps the Gaussian is joined by the fast states' accumulated push on the slow
// drift, so that the step ends with the joint covariance of the fast and the new slow states.
#pragma once

#include <numeric>
#include <vector>

#include "model/model.h"

namespace nestedsmoother {

template <typename Map>
struct StepMaps {
  // Without `linearised` a sub-step only gathers the push, and sigma points move the fast states.
  // `passengers` are further variables that stay as they are, and come last before and after.
  StepMaps(const Model& model, int gaussian_size, bool linearised, int passengers = 0)
      : joined_size(gaussian_size + model.slow_size + passengers),
        fast_terms(linearised ? length(model.patterns[kFastDrift]) : 0),
        slow_terms(length(model.patterns[kSlowDrift])) {
    const int fast = model.fast_size;
    std::vector<SparseMap::Term> each;
    std::vector<SparseMap::Term> last;
    for (int i = 0; i < joined_size; ++i) {
      each.push_back({{i, i}, -1});
      last.push_back({{i < gaussian_size ? i : fast + i - gaussian_size, i}, -1});
    }
    for (int k = 0; k < fast_terms; ++k) {
      const Entry entry = model.patterns[kFastDrift][k];
      if (entry.column < gaussian_size) each.push_back({entry, k});
    }
    for (int k = 0; k < slow_terms; ++k) {
      const auto [row, column] = model.patterns[kSlowDrift][k];
      if (column < fast) each.push_back({{gaussian_size + row, column}, fast_terms + k});
      if (column < gaussian_size) last.push_back({{fast + row, column}, k});
    }
    substep = Map(joined_size, joined_size, each);
    closing = Map(model.states() + passengers, joined_size, last);
  }

  int joined_size;
  int fast_terms;
  int slow_terms;
  Map substep;  // its sources are the fast Jacobian, then the slow
  Map closing;  // to the fast and the new slow states; its sources are the slow Jacobian
};

// Scales the slow Jacobian to one step, in which each sub-step has its share of the fast average.
inline void scale_slow_jacobian(Matrix& jacobian, const Model& model, double step) {
  for (int k = 0; k < jacobian.rows(); ++k) {
    const bool averaged = model.patterns[kSlowDrift][k].column < model.fast_size;
    const double scale = averaged ? step / model.substeps : step;
    for (int lane = 0; lane < jacobian.columns(); ++lane) jacobian[k][lane] *= scale;
  }
}

// A factor is triangular, so a direction cannot move a state whose drift reads only earlier
// states. Gives the number of directions that can move each fast state.
inline std::vector<int> sigma_depths(const Model& model, int gaussian_size) {
  std::vector<int> depths(model.fast_size);
  std::iota(depths.begin(), depths.end(), 1);
  for (const auto [row, column] : model.patterns[kFastDrift]) {
    if (column < gaussian_size) depths[row] = std::max(depths[row], column + 1);
  }
  return depths;
}

}  // namespace nestedsmoother
