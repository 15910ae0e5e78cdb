// The weighted members of a few particle filters, which go through the solver together.
//
// Each lane holds one filter, whose member j is in column j * kLanes + lane. A lone filter has all
// the lanes to itself instead, and its member j is in column j.
#pragma once

#include "guide/potential.h"
#include "math/weights.h"

namespace nestedsmoother {

// Normalised weights, a column for each member, and what they add up to in each lane's filter.
struct Shares {
  Matrix weights;
  Lanes log_total;  // kImpossible if no member has weight
  Lanes squares;    // one over the effective size
};

class Swarm {
 public:
  // `filters` is one or kLanes. The weights become equal, and add up to one.
  void reshape(int state_count, int filters, int members);

  int filters() const { return filters_; }
  int members() const { return members_; }
  int columns() const { return states.columns(); }
  int column(int filter, int member) const { return member * filters_ + filter; }
  // Between one filter's columns of a matrix like `states`, and a matrix of that filter alone.
  void read(View own, int filter, ConstView all, int rows) const {
    for (int i = 0; i < rows; ++i) {
      for (int j = 0; j < members_; ++j) own[i][j] = all[i][column(filter, j)];
    }
  }
  void write(View all, int filter, ConstView own, int rows) const {
    for (int i = 0; i < rows; ++i) {
      for (int j = 0; j < members_; ++j) all[i][column(filter, j)] = own[i][j];
    }
  }
  // The sum over a filter's lanes, in each of them.
  Lanes total(const Lanes& sums) const {
    return filters_ == 1 ? Lanes::Constant(sums.sum()) : sums;
  }

  // Of the weights to this power, or of the weights times a potential at each member.
  void share_out(Shares& out, double power = 1) const { share_out(out, log_weights[0], power); }
  void look_ahead(Shares& out, const Potential& potential);
  // Of any values that have a column for each member. Members without weight may hold anything.
  void find_means(LaneMatrix& out, const Matrix& values, const Shares& shares) const;
  void find_moments(Belief& out, const Matrix& values, const Shares& shares) const;

  // Draws one filter's members by these `chances`. The weights make up for them.
  const std::vector<int>& resample(int filter, const Matrix& chances, const Draws& draws);
  // Fills each filter with a systematic sample of another swarm's.
  void sample_from(const Swarm& from, const Shares& shares, double uniform);

  Matrix states;
  // Not normalised: their sum is the estimate of the likelihood. NaN counts as no weight.
  Matrix log_weights;

 private:
  void share_out(Shares& out, const double* logs, double power) const;

  int filters_ = 1;
  int members_ = 0;
  Matrix logs_;
  LaneMatrix offsets_;
  Weights chances_;
  Resampler resampler_;
};

}  // namespace nestedsmoother
