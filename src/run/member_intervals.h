// Central 95% intervals of the states, as quantiles of all the particles' members. It is for
// filters whose members are points.
#pragma once

#include "infer/summary.h"

namespace nestedsmoother {

class MemberIntervals {
 public:
  // Of the states at an age inside the lag, or at present if that is zero. The means and sds must
  // be there already.
  void find(const Population& population, int age, const Estimates& out);

 private:
  struct Members {
    ConstView states;
    const Weights* weights;
    double share;  // the weight of their particle
  };

  std::vector<Members> particles_;
  std::vector<double> bins_;
  std::array<std::vector<std::pair<double, double>>, 2> ends_;  // values, with their weights
  Ensemble scratch_;
};

}  // namespace nestedsmoother
