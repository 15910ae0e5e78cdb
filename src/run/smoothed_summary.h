// The smoothed states of a population, mixed over its particles. It needs no model.
#pragma once

#include "run/member_intervals.h"

namespace nestedsmoother {

// Arrays that someone else owns. Each time has a row.
struct SmoothedEstimates {
  View mean;
  View sd;
  View effective_paths;  // how many distinct ancestries lie behind the estimate
  View lower;            // these two have null data unless the filter gives quantiles
  View upper;

  SmoothedEstimates from(int time) const {
    return {mean.at(time, 0), sd.at(time, 0), effective_paths.at(time, 0), lower.at(time, 0),
            upper.at(time, 0)};
  }
};

class SmoothedSummary {
 public:
  // Writes the estimates for each age from `oldest` down to `newest`.
  void write(const Population& population, int oldest, int newest, const SmoothedEstimates& out,
             const Worker& worker);

 private:
  double effective_paths(const Population& population, int age);

  Matrix means_;
  Matrix variances_;
  FilterState::Paths paths_;
  MemberIntervals intervals_;
};

}  // namespace nestedsmoother
