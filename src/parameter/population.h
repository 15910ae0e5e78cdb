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
  double plane_errors = 0;  // that a Kalman layer has made since it last refitted

  int size() const { return length(particles); }
  // A dead particle's trail has fallen behind.
  const Ensemble& living() const {
    return particles[std::max_element(weights.data(), weights.data() + size()) - weights.data()]
        .ensemble;
  }
};

}  // namespace nestedsmoother
