// What one row did to the filter of each parameter particle. A particle has a column.
#pragma once

#include <vector>

#include "math/weights.h"

namespace nestedsmoother {

struct Outcomes {
  Outcomes(int particles, int states, int series)
      : log_likelihood(particles),
        effective_members(particles, 1),
        failed_members(particles),
        predicted_mean(series, particles),
        predicted_variance(series, particles),
        state_mean(states, particles),
        state_variance(states, particles) {}

  // kImpossible for a particle that has died. Its other outcomes then mean nothing.
  PaddedVector log_likelihood;
  PaddedVector effective_members;
  PaddedVector failed_members;
  // Of the row's series, before it was seen. Only StateFilter::predict() gives the covariances.
  Matrix predicted_mean;
  Matrix predicted_variance;
  std::vector<Matrix> predicted_covariances;
  Matrix state_mean;
  Matrix state_variance;

  int size() const { return log_likelihood.size(); }
  bool alive(int slot) const { return log_likelihood[slot] > kImpossible; }
  int count_dead() const {
    return static_cast<int>(std::count(log_likelihood.begin(), log_likelihood.end(), kImpossible));
  }

  // Before a row. A filter skips the particles that are then dead: here, those without weight.
  void begin(const Weights& weights) {
    for (int i = 0; i < size(); ++i) log_likelihood[i] = weights[i] > 0 ? 0 : kImpossible;
    failed_members.assign(size(), 0);
  }

  // A particle dies if its likelihood, or one of these predictions or states, is not finite.
  void drop_non_finite(int series, int states) {
    const View marks{log_likelihood.data(), 0};
    mark_non_finite(marks, predicted_mean, series, size());
    mark_non_finite(marks, predicted_variance, series, size());
    mark_non_finite(marks, state_mean, states, size());
    mark_non_finite(marks, state_variance, states, size());
    for (int i = 0; i < size(); ++i) {
      if (!(log_likelihood[i] < -kImpossible)) log_likelihood[i] = kImpossible;
    }
  }

  // What counts once the row has been taken in.
  void copy(int slot, const Outcomes& from, int source) {
    log_likelihood[slot] = from.log_likelihood[source];
    effective_members[slot] = from.effective_members[source];
    failed_members[slot] = from.failed_members[source];
    copy_block(state_mean.at(0, slot), from.state_mean.at(0, source), state_mean.rows(), 1);
    copy_block(state_variance.at(0, slot), from.state_variance.at(0, source), state_mean.rows(), 1);
  }
};

}  // namespace nestedsmoother
