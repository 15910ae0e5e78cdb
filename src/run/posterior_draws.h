// Equally weighted, joint draws of parameters, states and paths from a population.
#pragma once

#include <vector>

#include "infer/population.h"
#include "model/marginal.h"

namespace nestedsmoother {

struct DrawRequest {
  int groups;     // each has one value of the parameters
  int per_group;  // draws of the states
  bool paths;
  bool gaussian_probits;  // see ParameterSummary
  std::uint64_t seed;
  std::uint32_t stream;  // changes the states, but not which particles are drawn
};

// Arrays that someone else owns. Each draw's values lie together: it is a row of the view.
struct PosteriorDraws {
  int* particles;   // for each group
  View parameters;  // for each group
  View states;
  View starts;  // of the last slow step, without their Gaussian part; only with paths
  View paths;   // the lagged states, from the oldest time to the newest
};

void draw_from_posterior(const Population& population, const std::vector<Marginal>& priors,
                         const DrawRequest& request, const PosteriorDraws& out);

}  // namespace nestedsmoother
