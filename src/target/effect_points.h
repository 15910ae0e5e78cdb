// The posterior density of one group's effects, at a batch of points.
//
// An effect is the probit of a parameter that varies between groups, under its law. So it is
// standard normal, whatever the shared parameters are.
#pragma once

#include <optional>

#include "target/batch_filter.h"

namespace nestedsmoother {

class EffectPoints {
 public:
  EffectPoints(const Model* model, const FilterSettings& settings, int workers);

  // The `shared` parameters have a lane a column. The varying ones come last, and are ignored.
  void begin(ConstView shared, const FilterRun& run, const Worker& worker);
  // Makes room for so many points, which are then added one by one.
  void clear(int room);
  void add(int lane, const double* effects) {
    const int point = count();
    lanes_.push_back(lane);
    double squares = 0;
    for (int k = 0; k < effects_; ++k) {
      parameters_[first_ + k][point] = effects[k];
      squares += square(effects[k]);
    }
    log_priors_[0][point] = -squares / 2;
  }
  // Turns their effects into values.
  void find_values();
  // Finds the values too, and gives the logs of the likelihood times the prior.
  const double* evaluate(const Streams& streams);
  // The effects that would give these `values` of the varying parameters, in each of some lanes.
  void find_effects(View out, ConstView values, int lanes);

  int effects() const { return effects_; }
  int count() const { return length(lanes_); }
  const double* log_priors() const { return log_priors_[0]; }
  // Of the varying parameters, a point a column.
  ConstView values() const { return parameters_.at(first_, 0); }
  BatchFilter& filter() { return filter_; }

 private:
  const Model* model_;
  int effects_;
  int first_;  // of the varying parameters
  BatchFilter filter_;
  std::optional<BatchFilter> narrow_filter_;  // for a few points, which would leave most lanes idle
  ConstView shared_;
  const FilterRun* run_ = nullptr;
  const Worker* worker_ = nullptr;
  Moment moment_{};  // at which the laws read the inputs
  std::vector<int> lanes_;
  Matrix parameters_;
  Matrix log_priors_;
  Matrix heights_;
  Matrix translated_;
  Matrix arguments_;
};

}  // namespace nestedsmoother
