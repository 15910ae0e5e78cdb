// The stationary law and the modes of each averaged state, given each member's other states.
//
// A state is named by its place in the plan. `at` is the first of a run of lanes, as column() gives
// it. Where a state has no stationary law, its rates are NaN.
#pragma once

#include <map>
#include <memory>

#include "average/stationary_law.h"
#include "math/lanes.h"
#include "model/evaluator.h"

namespace nestedsmoother {

class FastLaws {
 public:
  FastLaws(Evaluator& evaluator, const AveragingPlan& plan);

  // Steady laws are found only once for a set of parameters.
  void find(ConstView states, int members, Moment moment);
  // How many columns differ. Later members repeat them.
  int period() const { return period_; }
  int column(int member) const { return member < period_ ? member : member % period_; }

  Lanes mean(int place, int at) const { return part(place, kMean, at); }
  Lanes node(int place, int index, int at) const {
    if (!is_linear(place))
      return gather(place, at, [&](const StationaryLaw& law, int) { return law.node(index); });
    return mean(place, at) + rules_[place].nodes[index] * part(place, kSd, at);
  }
  Lanes rate(int place, int mode, int at) const {
    if (is_linear(place)) return mode * part(place, kRate, at);
    return gather(place, at, [&](const StationaryLaw& law, int) { return law.rate(mode); });
  }
  // What a function's value at a node adds to its coefficient of a mode.
  Lanes projection(int place, int mode, int index, int at) const {
    if (is_linear(place)) return Lanes::Constant(rules_[place].projection(mode, index));
    return gather(place, at,
                  [&](const StationaryLaw& law, int) { return law.projection(mode, index); });
  }
  // From values of the state to their standard normal quantiles, and back.
  Lanes score(int place, const Lanes& values, int at) const {
    if (is_linear(place)) return (values - mean(place, at)) * part(place, kPrecision, at);
    return gather(place, at,
                  [&](const StationaryLaw& law, int lane) { return law.score(values[lane]); });
  }
  Lanes value(int place, const Lanes& scores, int at) const {
    if (is_linear(place)) return mean(place, at) + part(place, kSd, at) * scores;
    return gather(place, at,
                  [&](const StationaryLaw& law, int lane) { return law.value(scores[lane]); });
  }
  // Writes all the state's modes at these values, from its `first_mode` on.
  void modes(LaneMatrix& out, int place, const Lanes& values, int at) const;
  // Whether the modes can be trusted at these values. Those of a normal law can, within `reach`
  // sds.
  LaneFlags covers(int place, const Lanes& values, double reach, int at) const;

  // The same for a cluster's products.
  Lanes rate(const Cluster& cluster, int mode, int at) const {
    Lanes sum = Lanes::Zero();
    for (int k = 0; k < length(cluster.states); ++k)
      sum += rate(cluster.states[k], cluster.modes[mode][k], at);
    return sum;
  }
  Lanes product(const Cluster& cluster, int mode, const LaneMatrix& single_modes) const {
    const auto factor = [&](int k) -> const Lanes& {
      return single_modes[plan_->states[cluster.states[k]].first_mode + cluster.modes[mode][k]];
    };
    Lanes result = factor(0);
    for (int k = 1; k < length(cluster.states); ++k) result *= factor(k);
    return result;
  }

 private:
  enum Part { kMean, kSd, kPrecision, kRate, kNoise, kParts };  // the precision is one over the sd
  using SharedLaw = std::shared_ptr<const StationaryLaw>;

  bool is_linear(int place) const { return plan_->states[place].is_linear; }
  Eigen::Map<const Lanes> part(int place, Part which, int at) const {
    return lanes_at(table_[place * kParts + which] + at);
  }
  template <typename Read>
  Lanes gather(int place, int at, const Read& read) const {
    Lanes out;
    for (int lane = 0; lane < kLanes; ++lane) {
      const SharedLaw& law = laws_[place][at + lane];
      out[lane] = law ? read(*law, lane) : std::nan("");
    }
    return out;
  }
  void find_normal_law(int place, int members);
  void find_on_grids(int place, int members, Moment moment);

  Evaluator* evaluator_;
  const AveragingPlan* plan_;
  const Equation* drift_;
  std::pair<std::uint64_t, double> found_for_;  // the parameters' revision and the fast speed
  int period_ = kLanes;
  Matrix table_;
  std::vector<ModeRule> rules_;               // of the linear states
  std::vector<std::vector<SharedLaw>> laws_;  // of the others, for each column
  std::map<DriftGrid, SharedLaw> recent_;     // as particles meet the same laws in every row
  // Scratch.
  Matrix points_;
  Matrix values_;
  Matrix slopes_;
  std::vector<DriftGrid> grids_;
};

}  // namespace nestedsmoother
