// What state filters keep between rows: plain values.
#pragma once

#include <array>
#include <vector>

#include "gaussian/covariances.h"
#include "gaussian/lagged_states.h"
#include "model/model.h"

namespace nestedsmoother {

// Members whose leading states may be Gaussian, and whose others are points.
struct Gaussians {
  // A column for each member: its states or their means, then any rows that its filter adds.
  Matrix members;
  Covariances covariances;
  LaggedStates lagged;

  int size() const { return members.columns(); }

  // Gives the Gaussians the initial means and variances, and leaves the other rows to the caller.
  void start(const Model& model, int gaussian, int covariance_width);
  // The present becomes the newest lagged block.
  void add_lagged_block();
  // Everything of a member that has a covariance and backward kernels of its own.
  void copy_member(int member, const Gaussians& from, int source);
};

// What a guided filter has summed up over its rows.
struct Tally {
  double rows = 0;
  double log_likelihood = 0;
  double variance = 0;          // of that, from the spread of the weights
  double settled_variance = 0;  // the same, after the last rows that were taken with a look ahead
  double fresh_variance = 0;    // and after the last run from the first row
  double roughness = 0;         // see Voyage, for both
  double has_folded = 0;

  // In the order in which they are saved.
  template <typename Self>
  static auto fields(Self& self) {
    return std::array{
        &self.rows,           &self.log_likelihood, &self.variance,  &self.settled_variance,
        &self.fresh_variance, &self.roughness,      &self.has_folded};
  }
};

// The state of a filter under one parameter particle.
struct Ensemble : Gaussians {
  Weights weights;
  // What a filter that adapts its inflation has learnt: the log of one factor for the variances, or
  // under localisation two numbers for each state.
  std::vector<double> inflations = {0};
  // Only a guided filter has these. Its one anchor is itself as it stood some rows ago.
  Tally tally;
  std::vector<Ensemble> anchor;

  // Needs ancestors that keep their own slots.
  void copy_members(const std::vector<int>& ancestors);
  // The member becomes a copy of another, but keeps its own weight. It must have no covariance.
  void replace_member(int member, int source);
  void drop_anchor();
  void return_to_anchor();
  void mean(double* out, int rows) const {
    kernels().moments(out, nullptr, members, weights.data(), rows, size());
  }
  // Of the whole mixture, including the variance about each member.
  void moments(double* mean, double* variance, int rows) const;
  // The mean of everything that the ensemble estimates, and a move of it: the members' rows, the
  // start of the last step, then the smoothed states from the newest to the oldest.
  void centre(std::vector<double>& out) const;
  void shift(const std::vector<double>& offsets);
};

}  // namespace nestedsmoother
