// Sparse algebra with other numbers in each lane, as a list of operations on whole rows.
#pragma once

#include <vector>

#include "math/matrix.h"

namespace nestedsmoother {

struct RowOperation {
  enum Kind {
    kAdd,     // out[target] += weight * factors[factor] * in[source]
    kScale,   // out[target] *= factors[factor]
    kInvert,  // out[target] = 1 / out[target]
  };

  int target;
  int factor = 0;
  int source = 0;
  double weight = 1;
  Kind kind = kAdd;
};

// They are done in order, so the three matrices may be one.
using RowProgram = std::vector<RowOperation>;

struct RowOperands {
  View out;
  ConstView factors;
  ConstView in;
  int lanes;
  // Each target and source is this many rows. So a matrix whose entry (i, j) lies in row
  // i * blocks + j is multiplied from the left.
  int blocks = 1;
  double scale = 1;  // of every weight
};

}  // namespace nestedsmoother
