// Newton's method, for many starts at once. Each round takes two batches of likelihoods: a stencil
// round each climber gives its slope and curvature, and a few trial steps along the path of
// Levenberg and Marquardt (Nocedal and Wright 2006, chapter 4) give its next place.
#pragma once

#include "infer/landscape.h"

namespace nestedsmoother {

struct Summit {
  Eigen::VectorXd point;
  Held held;
  // Its product with its transpose is the inverse of the curvature. It may be empty at the start.
  Eigen::MatrixXd root = {};
  double height = kImpossible;
  bool is_reached = false;
  bool is_flat = false;  // along some axis
};

struct ClimbSettings {
  bool is_precise = false;  // for standard errors, which takes twice the points
  // In a search, a climb gives up once it has no prospect of nearing this height, or the highest of
  // the others. One that heads for the same summit as another leaves the rest of the way to that.
  std::optional<double> rival = {};
};

// Takes each from its start to the maximum above it.
void climb(std::vector<Summit>& summits, Landscape& landscape, const ClimbSettings& settings,
           const Worker& worker);

}  // namespace nestedsmoother
