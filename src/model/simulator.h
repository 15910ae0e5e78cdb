// One true path of a model, and noisy observations of it.
#pragma once

#include "math/worker.h"
#include "model/row.h"

namespace nestedsmoother {

struct Simulation {
  const double* parameters;
  bool draw_initial;
  Draws draws;
  // A column for each row of the table; the stride is the distance between variables.
  View states;
  View observations;
};

// Returns the number of rows completed, which is short of all if the path overflows.
int simulate(const Model& model, const Table& table, const Simulation& simulation,
             const Worker& worker);

}  // namespace nestedsmoother
