// The two-scale Lorenz 96 system, with parameters F, H, C and B, and every state observed.
#pragma once

#include "model/model.h"

namespace nestedsmoother {

// Fills in the functions, patterns and constants of a model whose sizes are set.
void define_lorenz96(Model& model, bool fast_forcing);

}  // namespace nestedsmoother
