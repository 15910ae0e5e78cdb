// What the kernels of the guided filter work on. Column j of a matrix goes with lane j % kLanes.
#pragma once

#include "math/matrix.h"

namespace nestedsmoother {

// Turns the standard normal draws of a step into draws from the guide. In the steered directions
// they become the solution u of root' u = draws + pull - gain * (states - centre).
struct Steering {
  // These hold kLanes numbers for each entry, row by row.
  const double* centre;
  const double* gain;  // null for none
  const double* pull;
  const double* root;   // lower triangular
  const double* basis;  // the directions, as orthonormal rows; null if they are the sources
  int states;
  int directions;
  int sources;
};

struct SteeredMembers {
  ConstView states;
  View normals;
  const double* is_plain;  // where this is not zero, the draws stay as they are
  double* log_ratios;      // gain the log of the guide's density over the standard normal one
  double* scratch;         // for 4 * directions * kLanes numbers
  int columns;
};

// A row of values, less a centre for each lane. Null values are ones, and null centres zeros.
struct Centred {
  const double* values = nullptr;
  const double* centres = nullptr;
};

}  // namespace nestedsmoother
