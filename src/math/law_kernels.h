// What the kernels for observation laws and their quadrature work on.
#pragma once

#include "math/matrix.h"

namespace nestedsmoother {

// R/laws.R lists them in this order, with their arguments.
enum class LawKind {
  kAdditive,  // the signal plus a Gaussian error, which needs no quadrature
  kNormal,
  kLognormal,
  kStudent,
  kGamma,
  kPoisson,
  kNegativeBinomial,
  kBinomial,
  kVonMises
};

// A mean or a probability that is not positive counts as this. Data that a model calls impossible
// then show as outliers, and do not end the run.
constexpr double kLeastRate = 1e-300;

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
