// The whole state of a nested smoother: a plain value, which a fit stores and resumes from.
#pragma once

#include <memory>
#include <vector>

#include "infer/neighbourhood.h"
#include "infer/sample.h"

namespace nestedsmoother {

struct Population : Sample {
  Population() = default;
  Population(int particles, int parameter_count, std::unique_ptr<FilterState> filter_state)
      : Sample(particles, parameter_count), states(std::move(filter_state)) {}

  double linearisation_error = 0;  // that the ensemble layer has made since it last refitted
  Neighbourhood neighbourhood;     // empty, except under the Gaussian layer
  OwnedState states;

  bool has_neighbours() const { return neighbourhood.size() > 0; }
  // The posterior mean and variance of each row. See Weights::mix().
  void mix(double* mean, double* variance, ConstView means, ConstView variances, int rows) const {
    if (has_neighbours()) return neighbourhood.mix(mean, variance, means, variances, rows);
    weights.mix(mean, variance, means, variances, rows);
  }
  // A dead particle's have fallen behind.
  const LaggedStates& living_lags() const { return states->lagged(weights.first_positive()); }
};

}  // namespace nestedsmoother
