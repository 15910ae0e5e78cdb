// A step that is being tried, as the measures of its error see it.
#pragma once

#include "solver/solver.h"

namespace nestedsmoother {

// The lengths of a step that averages. Below the shortest, the fast states are better resolved. If
// they must be, the longest is zero.
struct StepLimits {
  double shortest = 0;
  double longest = std::numeric_limits<double>::infinity();
};

struct Trial {
  ConstView states;
  ConstView ends;  // to which the drift alone leads
  int members;
  Step& step;         // whose `tails` and `is_curved` the measures may set
  double gap;         // between the rows
  double time_after;  // from the end of the step to the next row, input or switch
  bool is_brief;      // it is not charged for changes in the size of the noise
  // Each member's largest error, as a multiple of what is allowed. They are padded.
  double* errors;

  // What is no number is left out: the drift's own error shows a member that overflows.
  void raise(int member, const Lanes& own) const {
    auto largest = lanes_at(errors + member);
    largest = (own > largest && own < 1e100).select(own, largest);
  }
};

// Of the squares of the `kicks` that have put the members there, for the worst state.
inline double share_out_of_bounds(const Model& model, ConstView kicked, ConstView kicks,
                                  int members) {
  double largest = 0;
  for (int i = 0; i < model.states(); ++i) {
    double beyond = 0;
    double whole = 0;
    for (int j = 0; model.has_bounds(i) && j < members; ++j) {
      const double state = kicked[i][j];
      if (!std::isfinite(state)) continue;
      beyond += square(state - std::clamp(state, model.lower_bounds[i], model.upper_bounds[i]));
      whole += square(kicks[i][j]);
    }
    if (whole > 0) largest = std::max(largest, beyond / whole);
  }
  return largest;
}

}  // namespace nestedsmoother
