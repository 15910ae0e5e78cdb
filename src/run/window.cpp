#include "run/window.h"

#include "solver/solver.h"

namespace nestedsmoother {

void trace_step(const Model& model, const double* parameters, const Step& step, Matrix& states,
                ConstView normals, View window) {
  Evaluator evaluator(model);
  evaluator.share(as_column(parameters));
  const int fast = model.scales.front().size();
  Solver(evaluator).advance_with_noise(states, states.columns(), step, [&](const Stage& stage) {
    if (stage.index > 0) {
      copy_block(window.at((stage.index - 1) * fast, 0), states, fast, states.columns());
    }
    return normals.at(stage.index * fast, 0);
  });
}

}  // namespace nestedsmoother
