// Keeping states within their bounds without making or losing what flows between them. Putting a
// state back on its bound would add to a sum that the equations conserve. So the flows that took it
// beyond are cut back instead, at all of their ends.
#pragma once

#include <vector>

#include "model/model.h"

namespace nestedsmoother {

// What may have taken a state beyond a bound.
enum class Cause { kDrift, kNoise, kEither };

class Transfers {
 public:
  explicit Transfers(const Model& model);

  // Whether any of the states that flows link lies beyond a bound.
  bool any_outside(ConstView states, int members) const;
  // Whether any lies on a bound, with a rate that leads beyond it.
  bool any_pressing(ConstView rates, ConstView states, int members) const;

  // These two are for one member. `terms` are the outputs of Model::flow_terms for it.
  void bring_back(View states, ConstView terms, Cause cause);
  void hold_back(View rates, ConstView states, ConstView terms);

 private:
  // Which flows share a cut. Each is tried if the one before cannot settle it.
  enum Blame { kDraining, kMoving, kAll };

  template <typename Excess>
  bool any_excess(ConstView states, int members, const Excess& excess_of) const;
  template <typename Excess>
  void settle(View values, ConstView terms, Cause cause, const Excess& excess_of);
  bool cut_flows(View values, int state, double excess, ConstView terms, Cause cause, Blame blame);
  double outside(int state, double value) const;
  double pressing(int state, double value, double rate) const;

  const Model* model_;
  std::vector<int> bounded_;                // of the states that flows link
  std::vector<std::vector<int>> flows_of_;  // each state
  std::vector<double> own_terms_;
  std::vector<double> shares_;
};

}  // namespace nestedsmoother
