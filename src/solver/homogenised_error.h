// Whether the fast states of a batch may be averaged, and the errors that an averaged step makes in
// the kicks. StepError measures those in the drift.
#pragma once

#include "solver/trial.h"

namespace nestedsmoother {

class HomogenisedError {
 public:
  explicit HomogenisedError(Solver& solver);

  // A quick look at the slopes where the members stand, which spares finding their laws.
  bool may_pay(ConstView states, int members, Moment moment, double time_left);
  // Narrows the limits to what these members need. Their next row is a `gap` after the last.
  void limit(StepLimits& limits, ConstView states, int members, Moment moment, double gap);
  // Raises each member's error, and returns one that is of all together.
  double measure(const Trial& trial);

 private:
  // The moments of what a step adds to each state, by the fast states and by its own noise.
  struct Kick {
    Matrix means;
    Matrix sds;
  };

  void limit_by_modes(StepLimits& limits, const Cluster& cluster, ConstView states, int member,
                      const LaneFlags& is_alive, double gap) const;
  void describe(Kick& kick, ConstView states, int members, Moment moment, double duration);
  void measure_rates(ConstView states, int members, const Step& step, double* errors);
  double compare(ConstView states, int members, bool with_sds) const;

  Solver* solver_;
  const Model* model_;
  const AveragingPlan* plan_;
  HomogenisedScheme* scheme_;
  double least_scales_;  // of the fastest state, that a step must span to be worth its cost
  // Scratch.
  Kick usual_;
  Kick other_;
  Matrix alive_;
  Matrix slopes_;
  Matrix variances_;
  Matrix kicked_;
  Matrix probe_;
  Matrix drifts_[3];
  LaneMatrix modes_;
};

}  // namespace nestedsmoother
