// One true path of a model, and noisy observations of it.
#pragma once

#include "math/random.h"
#include "math/worker.h"
#include "model/row.h"

namespace nestedsmoother {

struct Simulation {
  const double* parameters;
  bool draw_initial;
  Draws draws;
  double* const* columns;  // for each state, then each series, a value for each row
};

// Returns the number of rows completed, which is short of all if the path overflows.
int simulate(const Model& model, const Table& table, const Simulation& simulation,
             const Worker& worker);

}  // namespace nestedsmoother
