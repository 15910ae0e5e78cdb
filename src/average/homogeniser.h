// The drifts of the other states, as sums of the averaged states' modes. That gives the effective
// slow equation (Pavliotis and Stuart 2008, doi:10.1007/978-0-387-73829-1): the constant is the
// averaged drift, and a mode with coefficient a and rate r leaves a variance of 2 a^2 / r in a unit
// of time. Where a or r depends on the slow states, it also induces a drift.
#pragma once

#include "average/fast_laws.h"

namespace nestedsmoother {

// What becomes of something that decays, over a step that is so many of its time scales long.
struct Relaxation {
  explicit Relaxation(const Lanes& scales)
      : left((-scales.min(50)).exp()), mean_left((1 - left) / scales) {}

  // The share of a lasting push that has acted within the step, through one decay or through two.
  Lanes after_one() const { return 1 - mean_left; }
  Lanes after_two() const { return 1 + left - 2 * mean_left; }

  Lanes left;
  Lanes mean_left;  // over the step
};

class Homogeniser {
 public:
  Homogeniser(Evaluator& evaluator, const AveragingPlan& plan);

  // The members with each averaged state at its mean. The result lasts until the next call.
  ConstView at_means(ConstView states, int members, Moment moment);
  // Then turns the drifts there into their means, and those of the averaged states into zero.
  void average(View drifts, int members, Moment moment);

  // Finds the laws and the coefficients, for which the functions below then hold.
  void expand(ConstView states, int members, Moment moment);
  const FastLaws& laws() const { return held_; }
  Eigen::Map<const Lanes> coefficient(int term, int member) const {
    return lanes_at(coefficients_[term] + (is_kept_ ? held_.column(member) : member));
  }
  // Replaces the mixed `outputs` of the diffusion by their root mean squares.
  void average_noise(Matrix& outputs, ConstView states, int members, Moment moment);
  // For the last call of that: the largest variance of such a square, over its squared mean.
  Eigen::Map<const Lanes> noise_variation(int member) const {
    return lanes_at(noise_moments_[0] + member);
  }
  // What their own noise adds to the other states in that time.
  void find_own_variances(Matrix& out, ConstView states, int members, Moment moment,
                          double duration);
  // Adds the variance that the fast states leave in a unit of time.
  void add_variances(View out, int members) const;
  // Adds `scale` times the drift that is induced within a step of that duration, which may be
  // infinite. What is left of it comes through the fast states' values as the step ends.
  void add_induced_drift(View out, double scale, ConstView states, int members, Moment moment,
                         double duration);

 private:
  FastLaws& moving_laws() { return plan_->has_steady_laws ? held_ : moving_; }
  bool keep_steady_parts(Moment moment);
  void evaluate_rows(Matrix& out, int members, Moment moment);
  void add_mean_shifts(View out, int members, Moment moment);
  void place_means(const FastLaws& laws, ConstView states, int members);
  template <typename Visit>
  void visit_nodes(const FastLaws& laws, int points, int members, Moment moment,
                   const Visit& visit);
  void project(Matrix& out, const FastLaws& laws, ConstView states, int members, Moment moment);
  void nudge(int row, ConstView states, int members, double duration);
  void add_induced_by(const Cluster& cluster, int pushed, View out, double scale, int member,
                      double duration);
  void find_overlaps(const Cluster& cluster, int member);

  Evaluator* evaluator_;
  const Model* model_;
  const AveragingPlan* plan_;
  FastLaws held_;
  FastLaws moving_;
  ModeRule noise_rule_;
  Matrix noise_moments_;  // the variation, and then two rows for each mixed output
  Matrix coefficients_;
  Matrix mean_shifts_;  // from the drifts at the fast states' means to their means
  // Those two are kept if they read only the parameters: for their revision, and the fast speed.
  std::pair<std::uint64_t, double> kept_for_;
  bool is_kept_ = false;
  // Scratch.
  Matrix points_;
  Matrix values_;
  Matrix outputs_;
  Matrix at_means_;
  Matrix variances_;
  Matrix nudged_;  // the states, and then a row with the size of the nudge
  Matrix under_held_laws_;
  Matrix under_moved_laws_;
  LaneMatrix single_modes_;
  LaneMatrix overlaps_;
};

}  // namespace nestedsmoother
