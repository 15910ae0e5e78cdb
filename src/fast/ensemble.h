// The state of the two inner filters under one parameter particle: a plain value.
#pragma once

#include <vector>

#include "fast/covariances.h"
#include "fast/trail.h"

namespace nestedsmoother {

struct Ensemble {
  // A column for each member: its fast states (or their means), its slow states, then any rows
  // that the fast filter keeps for itself.
  Matrix members;
  Weights weights;
  Covariances covariances;  // of the leading rows
  Trail trail;
  double log_inflation = 0;  // of the variance, where the slow layer adapts it

  int size() const { return members.columns(); }

  // Needs ancestors that keep their own slots.
  void copy_members(const std::vector<int>& ancestors);
  void mean(double* out, int rows) const {
    kernels().moments(out, nullptr, members, weights.data(), rows, size());
  }
  // The mean of everything that the ensemble estimates, and a move of it: the members' rows, the
  // start of the last slow step, then the smoothed states from the newest to the oldest.
  void centre(std::vector<double>& out) const;
  void translate(const std::vector<double>& offsets);
  void mean_covariance(Matrix& out, Matrix& scratch) const;
  // Of the whole mixture, including the variance about each member.
  void moments(double* mean, double* variance, int rows) const;
};

// Adds gain' * whitened to the Gaussian rows of `count` members. For one member, `row` is scratch.
void shift_members(View members, int count, int gaussian_size, ConstView gain, ConstView whitened,
                   int depth, Matrix& row);

}  // namespace nestedsmoother
