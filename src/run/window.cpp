#include "run/window.h"

#include "solver/solver.h"

namespace nestedsmoother {

void trace_step(const Model& model, const double* parameters, const Step& step, Matrix& states,
                ConstView normals, View window) {
  Evaluator evaluator(model);
  evaluator.share(as_column(parameters));
  const int fast = model.slowest().first;
  const auto keep = [&](int substep) {
    copy_block(window.at(substep * fast, 0), states, fast, states.columns());
  };
  Solver solver(evaluator);
  solver.advance_in_place(states, states.columns(), step, [&](int stage) {
    if (stage > 0) keep(solver.substeps_before(stage) - 1);
    return normals.at(stage * solver.draws().inner, 0);
  });
  keep(model.substeps() - 1);
}

}  // namespace nestedsmoother
