// The whole state of a nested smoother: a plain value, which a fit stores and resumes from.
#pragma once

#include <memory>
#include <vector>

#include "filter/filter_state.h"
#include "infer/neighbourhood.h"

namespace nestedsmoother {

// Owns a filter's state, and copies it when it is copied.
class OwnedState {
 public:
  OwnedState() = default;
  explicit OwnedState(std::unique_ptr<FilterState> state) : state_(std::move(state)) {}
  OwnedState(const OwnedState& other) : state_(other.state_ ? other.state_->clone() : nullptr) {}
  OwnedState(OwnedState&& other) = default;
  OwnedState& operator=(OwnedState other) {
    std::swap(state_, other.state_);
    return *this;
  }

  FilterState& operator*() const { return *state_; }
  FilterState* operator->() const { return state_.get(); }

 private:
  std::unique_ptr<FilterState> state_;
};

// A particle has a column.
struct Population {
  Population() = default;
  Population(int particles, int parameter_count, std::unique_ptr<FilterState> filter_state)
      : parameters(parameter_count, particles),
        probits(parameters),
        log_likelihoods(particles),
        weights(particles),
        states(std::move(filter_state)) {}

  Matrix parameters;
  Matrix probits;                // of the parameters under the prior; jitter lets them go stale
  PaddedVector log_likelihoods;  // of all the rows so far, under replay
  Weights weights;
  double linearisation_error = 0;  // that the ensemble layer has made since it last refitted
  Neighbourhood neighbourhood;     // empty, except under the Gaussian layer
  OwnedState states;

  int size() const { return weights.size(); }
  bool has_neighbours() const { return neighbourhood.size() > 0; }
  // The posterior mean and variance of each row. See Weights::mix().
  void mix(double* mean, double* variance, ConstView means, ConstView variances, int rows) const {
    if (has_neighbours()) return neighbourhood.mix(mean, variance, means, variances, rows);
    weights.mix(mean, variance, means, variances, rows);
  }
  // A dead particle's have fallen behind.
  const LaggedStates& living_lags() const { return states->lagged(weights.first_positive()); }

  // See FilterState::copy(). The weights stay.
  void copy(const std::vector<int>& sources, const Population& from, const Worker& worker) {
    for (int slot = 0; slot < size(); ++slot) {
      const int source = sources[slot];
      if (source == FilterState::kKept) continue;
      copy_block(parameters.at(0, slot), from.parameters.at(0, source), parameters.rows(), 1);
      copy_block(probits.at(0, slot), from.probits.at(0, source), probits.rows(), 1);
      log_likelihoods[slot] = from.log_likelihoods[source];
    }
    states->copy(sources, *from.states, worker);
  }
};

}  // namespace nestedsmoother
