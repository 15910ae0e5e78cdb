// One step of a two-scale model as a function of its noise, with the fast path inside it.
#pragma once

#include "model/row.h"

namespace nestedsmoother {

// A member has a column. `normals` are standard, stage after stage, and `window` gets the fast
// states after each of their steps.
void trace_step(const Model& model, const double* parameters, const Step& step, Matrix& states,
                ConstView normals, View window);

}  // namespace nestedsmoother
