// The whole state of a nested smoother: a plain value, which a fit stores and resumes from.
#pragma once

#include <vector>

#include "fast/ensemble.h"

namespace nestedsmoother {

struct alignas(64) Particle {
  std::vector<double> parameters;
  // The parameters as standard normal scores under the prior. Jitter does not keep them current.
  std::vector<double> scores;
  double log_likelihood = 0;  // of all the rows so far
  Ensemble ensemble;
};

struct Population {
  std::vector<Particle> particles;
  Weights weights;

  int size() const { return length(particles); }
};

}  // namespace nestedsmoother
