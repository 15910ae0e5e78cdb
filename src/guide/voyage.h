// Takes a swarm through one row: it resamples, moves and weighs the members.
//
// A share of the members is not steered, and each is weighted against the mixture of the two ways.
// That bounds the harm that a wrong guide can do (Hesterberg 1995,
// doi:10.1080/00401706.1995.10484303). The share follows how uneven the weights have lately grown.
#pragma once

#include <functional>

#include "guide/landing.h"
#include "guide/swarm.h"

namespace nestedsmoother {

class Voyage {
 public:
  // What others may want to do on the way. Any may be empty.
  struct Hooks {
    std::function<void(int filter, const std::vector<int>& ancestors)> resampled;
    std::function<void(const Move& move, const Draws& draws, bool is_last)> moving;
  };

  Voyage(Solver& solver, double ess_threshold);

  // Comes first, whenever the swarm is new or the guide is.
  void forget_weights() { squares_.reset(); }
  // Whether the members have left the states for which the guide chose its steps. It must come
  // before follow(), for the same row.
  bool look_ahead(Swarm& swarm, const Guide& guide, int index, const LaneFlags& is_alive);
  void follow(Swarm& swarm, const Guide& guide, int index, const Draws& draws, const Hooks& hooks);
  // Without a guide, the members choose their own steps.
  void go_unguided(Swarm& swarm, const Row& row, const Draws& draws, const Hooks& hooks);
  // Notes these weights, which have the guide's look ahead in them if there is any.
  void measure(const Swarm& swarm, const Shares& shares);
  // Takes members through a move without steering.
  void drift(Matrix& states, const Move& move, const Draws& draws, Purpose purpose);

  const Pace& pace() const { return pace_; }

  Lanes roughness;       // the recent growth of the weights' variance in a row
  LaneFlags has_folded;  // ever: see SiteFinder
  Lanes variance;        // that the rows have added to the estimate of the log-likelihood

 private:
  Lanes plain_share() const;
  void resample(Swarm& swarm, const Draws& draws, const Hooks& hooks);
  void choose_plain_members(const Swarm& swarm, const Draws& draws);
  View draw_normals(const Move& move, const Draws& draws, Purpose purpose, int first, int columns);
  void steer(Swarm& swarm, const GuidedMove& own, const Potential* site, const Draws& draws);
  void weigh(Swarm& swarm, const Row& row, const RowErrors& errors);
  void weigh_errors(Swarm& swarm, const Row& row, const RowErrors& errors);

  Evaluator* evaluator_;
  const Model* model_;
  double ess_threshold_;
  int block_;
  Mover mover_;
  Lander lander_;
  Pace pace_;
  AdditiveErrors errors_;
  Likelihood likelihood_;
  Shares ahead_;
  std::optional<Lanes> squares_;  // of the weights as the last row began
  bool has_plain_ = false;        // members were chosen since then
  // Scratch.
  Shares present_;
  RowErrors own_errors_;
  Matrix plain_chances_;
  Matrix is_plain_;
  Matrix log_ratios_;
  Matrix normals_;
  Matrix signals_;
  Matrix arguments_;
  Matrix densities_;
  LaneMatrix scratch_;
  LaneMatrix inverse_sds_;
};

}  // namespace nestedsmoother
