// What the kernels for the quadrature of a law work on.
#pragma once

#include "math/matrix.h"

namespace nestedsmoother {

constexpr int kNodes = 32;

// The nodes of each lane lie at centre + scale * sinh(t), for equally spaced t, from low to high.
// So they are dense about the centre, and still reach far.
enum GridRow { kGridCentre, kGridScale, kGridLow, kGridHigh, kGridRows };
enum MomentRow { kLogMass, kTiltedMean, kTiltedVariance, kMomentRows };

// The trapezoid rule for a likelihood times the standard normal density.
struct NodeGrid {
  View grid;
  View nodes;  // these three have a row for each node
  View widths;
  View log_likelihoods;
  View moments;
  int lanes;
};

}  // namespace nestedsmoother
