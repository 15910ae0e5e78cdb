// Runs of the fast states with the slow ones held, which show what they do on average.
//
// Each lane is a *site*: one set of parameters and of slow states. It has four copies. The first
// two start next to each other, and the others far out on either side. The runs draw numbers of
// their own, always the same, so what they find cannot bias the noise of a step.
#pragma once

#include "solver/pace.h"

namespace nestedsmoother {

class ShortRuns {
 public:
  static constexpr int kCopies = 4;

  explicit ShortRuns(Solver& solver);

  // `sites` has a column for each lane of the evaluator's period, with NaN where that is idle. The
  // fast states move a little within the time `step`.
  void begin(const Matrix& sites, Moment moment, double step);
  // Goes on for that time. Returns whether it took no more steps than that, counted from the start.
  bool run(double duration, int most_steps);
  int steps() const { return steps_; }

  const Matrix& states() const { return states_; }

  // The rest is of the last run.

  // Each fast state's mean over the time, and each slow state's mean drift.
  const Matrix& means() const { return means_; }
  // These are for a run of lanes.
  Lanes mean(int state, int copy, int lane) const {
    return lanes_at(means_[state] + copy * period_ + lane);
  }
  Lanes mean(int state, int lane) const;
  // The variance of that mean between the copies, and a fast state's variance within the time.
  Lanes between(int state, int lane) const;
  Lanes within(int state, int lane) const;

  // Whether the copies have met. Those of a state that stalls, or that seldom switches, do not.
  bool has_settled() const;
  // Whether the first two have parted. Those of an oscillation do not.
  bool has_forgotten() const;
  // The share of the fast states' variance that is left in their means.
  double mixing() const;

  // Of value(lane) over the sites: the mean if that is asked for or they share their parameters,
  // and else the largest.
  template <typename Value>
  double pool(const Value& value, bool is_mean = false) const {
    double sum = 0;
    double largest = 0;
    int count = 0;
    for (int j = 0; j < period_; j += kLanes) {
      const LaneFlags is_alive = lanes_at(alive_[0] + j) == 0;
      const Lanes own = is_alive.select(value(j), 0);
      sum += own.sum();
      largest = std::max(largest, own.maxCoeff());
      count += static_cast<int>(is_alive.count());
    }
    // A copy has overflowed.
    if (std::isnan(sum)) return std::numeric_limits<double>::infinity();
    return is_mean || solver_->evaluator().is_shared() ? sum / std::max(count, 1) : largest;
  }

 private:
  ConstView draw(const Step& step);
  void add_step(double length);

  Solver* solver_;
  const Model* model_;
  int fast_;  // how many states are
  Pace pace_;
  std::vector<bool> is_slow_source_;
  int period_ = 0;
  int steps_ = 0;
  Moment moment_{};
  Matrix alive_;
  Matrix states_;
  Matrix origins_;  // the states as the last run began
  Matrix reaches_;  // from a site to its far copies
  Matrix means_;
  Matrix squares_;
  Matrix separations_;
  Matrix normals_;
};

}  // namespace nestedsmoother
