// The two-scale Lorenz 96 system, with parameters F, H, C and B, and every state observed.
#pragma once

#include <nestedsmoother/model.h>

namespace nestedsmoother {

// The entry point, like that of a compiled model. Its indices are the number of slow states and of
// fast ones for each, and its constant is one with the fast forcing, or zero. R/lorenz96.R lists
// the entries of its Jacobians.
void lorenz96_functions(ModelFunctions* functions);

}  // namespace nestedsmoother
