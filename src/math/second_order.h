// The task of the kernel behind gaussian/curvature.h, for one covariance or a pack.
#pragma once

#include "math/pack_kernels.h"

namespace nestedsmoother {

// A place in H P: how an entry of the Jacobian changes along a column of the covariance P.
struct HessianProduct {
  int entry;
  int column;
  int place;
};

// Views have a run of `width` lanes in each row. With one covariance the width is one, and kLanes
// columns of it go through the model together.
struct SecondOrder {
  int width;
  int states;
  ConstView centre;
  ConstView covariance;  // one: its rows; a pack: the entries of its lower triangle
  double step;

  // The drift has `outputs` rows, for the states from `first_state`.
  int first_state;
  int outputs;
  const int* row_start;  // into the next two, which list the Jacobian's entries row by row
  const int* entries;
  const int* columns;
  const int* curved_counts;  // how many of each row's entries may depend on the states
  // By column. Each output's places come in turn, as a square over those entries.
  const HessianProduct* products;
  const int* product_start;  // for each state

  // Writes the Jacobian at `points` to `nearby`.
  void (*differentiate)(void* context, int directions);
  void* context;
  View points;
  ConstView nearby;
  ConstView at_centre;

  View sds;  // scratch, as is the next
  View values;
  View shifts;  // the results
  View variances;
};

}  // namespace nestedsmoother
