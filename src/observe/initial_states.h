// The initial states that are given as formulas, and so depend on the parameters and the inputs.
#pragma once

#include "model/row.h"
#include "observe/law.h"

namespace nestedsmoother {

// Calls visit(state, lane, its law, the law's arguments) for each such state, in that many lanes.
template <typename Visit>
void for_initial_laws(Evaluator& evaluator, Moment moment, int lanes, const Visit& visit) {
  const Model& model = evaluator.model();
  if (model.initial_laws.empty()) return;
  Matrix arguments(model.initial_arguments.outputs, lanes);
  evaluator.evaluate(model.initial_arguments, arguments, {}, lanes, moment);
  for (int k = 0; k < length(model.initial_laws); ++k) {
    const auto [state, kind] = model.initial_laws[k];
    // Such a state has an sd of its own only where a vague normal law has been narrowed.
    const double narrowed = model.initial[state].sd;
    if (narrowed > 0) std::fill_n(arguments[3 * k + 1], lanes, narrowed);
    for (int j = 0; j < lanes; ++j)
      visit(state, j, law_of(kind), arguments_of(arguments.at(3 * k, 0), j));
  }
}

}  // namespace nestedsmoother
