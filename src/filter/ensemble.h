// What state filters keep between rows: plain values.
#pragma once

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

// The state of a filter under one parameter particle.
struct Ensemble : Gaussians {
  Weights weights;
  // What a filter that adapts its inflation has learnt: the log of one factor for the variances, or
  // under localisation two numbers for each state.
  std::vector<double> inflations = {0};

  // Needs ancestors that keep their own slots.
  void copy_members(const std::vector<int>& ancestors);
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
