// Steps that may span any number of the fast states' time scales: see AveragingPlan.
//
// The other states follow their averaged drift for two half steps. Between those, the fast states
// run for the whole step with the others held, and give them a kick: the integral of each mode,
// drawn given its values at the two ends. For a state that is linear in itself those moments are
// exact at any length, so members may differ in their gaps, and no step is too short or too long.
#pragma once

#include "average/homogeniser.h"
#include "solver/diffusion.h"
#include "solver/scheme.h"

namespace nestedsmoother {

class MeanDrift : public Drift {
 public:
  MeanDrift(Evaluator& evaluator, Homogeniser& homogeniser)
      : Drift(evaluator), homogeniser_(&homogeniser) {}

  void evaluate(Matrix& out, ConstView states, int members, Moment moment) const override {
    const ConstView points = homogeniser_->at_means(bounded(states, members), members, moment);
    Drift::evaluate(out, points, members, moment);
    homogeniser_->average(out, members, moment);
  }

 private:
  Homogeniser* homogeniser_;
};

class HomogenisedScheme : public EmbeddedScheme {
 public:
  HomogenisedScheme(Evaluator& evaluator, Diffusion& diffusion);
  HomogenisedScheme(const HomogenisedScheme&) = delete;
  HomogenisedScheme& operator=(const HomogenisedScheme&) = delete;

  const Drift& mean_drift() const { return mean_drift_; }
  Homogeniser& homogeniser() { return homogeniser_; }
  // Normals with null data count as zero.
  void take(View states, int members, const Step& step, ConstView normals);

  void advance(View states, int members, const Step& step, bool linearise) override;
  void carry(View directions, int blocks) override;
  const std::vector<Entry>& links() const override { return links_; }
  int reach() const override { return 1; }
  // Of the averaged drift alone.
  ConstView try_step(View states, int members, const Step& step) override {
    return flow_->try_step(states, members, step);
  }
  int error_order() const override { return flow_->error_order(); }

 private:
  enum Weight { kBridge, kResidual, kWeights };

  void flow(View states, int members, const Step& half);
  void find_weights(const Step& step);
  Eigen::Map<const Lanes> weight(int mode, Weight which, int at) const {
    return lanes_at(mode_weights_[mode * kWeights + which] + at);
  }
  void kick(View states, int members, const Step& step, ConstView normals);
  void kick_run(ConstView states, ConstView normals, int member);
  void add_residuals(const Cluster& cluster, ConstView normals, int member);
  void let_fast_states_follow(View states, int members, const Step& step, bool is_after_kick);
  void differentiate(ConstView states, int members, const Step& step);

  Evaluator* evaluator_;
  Diffusion* diffusion_;
  const AveragingPlan* plan_;
  int size_;
  Homogeniser homogeniser_;
  MeanDrift mean_drift_;
  std::unique_ptr<EmbeddedScheme> flow_;
  std::vector<Entry> links_;
  RowProgram carrying_;

  // For one revision of the parameters, length of step and fast speed.
  std::tuple<std::uint64_t, double, double> weighed_for_;
  Matrix mode_weights_;
  Matrix state_weights_;  // of its score at the start in that at the end, and of the normal draw

  // Scratch.
  Matrix kicks_;   // for an averaged state, its new value
  Matrix scores_;  // of the averaged states, under the laws that they last followed
  Matrix jacobian_;
  Matrix probes_[2];
  LaneMatrix before_;
  LaneMatrix after_;
  LaneMatrix covariance_;
  LaneRoot root_;
};

}  // namespace nestedsmoother
