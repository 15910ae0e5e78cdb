// The initial states that are given as formulas, and so depend on the parameters and the inputs.
#pragma once

#include "model/row.h"

namespace nestedsmoother {

// Calls visit(state, its law, the law's arguments) for each such state, in that many lanes.
template <typename Visit>
void for_initial_laws(Evaluator& evaluator, Moment moment, int lanes, const Visit& visit) {
  const Model& model = evaluator.model();
  if (model.initial_laws.empty()) return;
  Matrix arguments(model.initial_arguments.outputs, lanes);
  evaluator.evaluate(model.initial_arguments, arguments, {}, lanes, moment);
  const int rows = arguments.rows() / length(model.initial_laws);
  for (int k = 0; k < length(model.initial_laws); ++k) {
    const auto& [state, law] = model.initial_laws[k];
    // Such a state has an sd of its own only where a vague normal law has been narrowed.
    const double narrowed = model.initial[state].sd;
    if (narrowed > 0) std::fill_n(arguments[rows * k + 1], lanes, narrowed);
    visit(state, *law, ConstView(arguments.at(rows * k, 0)));
  }
}

// Such states of these members, from a standard normal row for each state.
inline void draw_initial_laws(View states, Evaluator& evaluator, Moment moment, ConstView normals,
                              int members, Realism realism = Realism::kExact) {
  Matrix scratch;
  for_initial_laws(evaluator, moment, members, [&](int i, const Law& law, ConstView arguments) {
    scratch.reshape(law.scratch_rows(), members);
    law.draw(states[i], arguments, {normals[i], normals[i], 0, realism}, scratch, members);
  });
}

// Puts drawn states within their bounds, and rounds those that count.
inline void settle_states(View states, const Model& model, int members) {
  model.clamp(states, members);
  for (const int i : model.network.counts) {
    for (int j = 0; j < members; ++j) states[i][j] = std::round(states[i][j]);
  }
}

}  // namespace nestedsmoother
