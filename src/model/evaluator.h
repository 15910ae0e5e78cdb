// A model with its parameters set, for one worker. What depends on them alone is computed once.
#pragma once

#include <cstdint>

#include "model/transfers.h"

namespace nestedsmoother {

struct Moment {
  const double* inputs;
  double time;
  double fast_speed = 1;  // less, if the fast states are slowed down
  double span = 0;        // for a jump: the time ahead in which delayed doses fall due
};

class Evaluator {
 public:
  // A call's members may lie in several runs of `width` lanes, as sigma points do.
  explicit Evaluator(const Model& model, int width = kLanes);

  // Every member gets the parameters in the first column.
  void share(ConstView parameters);
  // In each run of lanes, member j gets column j. Lanes from `count` on are idle.
  void spread(ConstView parameters, int count);
  // Changes whenever the parameters do.
  std::uint64_t revision() const { return revision_; }

  bool is_shared() const { return shared_; }
  int width() const { return coefficients_.columns(); }
  // How many lanes cover all the sets of parameters. Members beyond them repeat those, if shared.
  int lanes() const { return shared_ ? kLanes : count_; }
  // Member j has the parameters of member j % period().
  int period() const { return shared_ ? kLanes : padded(coefficients_.columns()); }

  // An equation that is not linear may be undefined beyond the bounds, and sees the states at them.
  void evaluate(const Equation& equation, View out, ConstView states, int members, Moment moment);
  // The entries of a Jacobian: the model's own if it has them, else central differences.
  void differentiate(const Equation& equation, View out, ConstView states, int members,
                     Moment moment);
  // The result may be overwritten by the next call of this or of the two above.
  ConstView within_bounds(ConstView states, int members);
  // Puts the members back within the bounds.
  void keep_in_bounds(View states, int members, Moment moment, Cause cause = Cause::kEither) {
    if (!model_->flows.empty()) cut_back_flows(states, members, moment, cause);
    model_->clamp(states, members);
  }
  // Cuts back the flows that the drift would take from a state on its bound.
  void hold_back_flows(View rates, ConstView states, int members, Moment moment);
  // For calls that need more than evaluate() gives, and see no bounds. The first member has the
  // parameters of this one, which with all the others must lie within one period.
  Call prepare_call(View out, ConstView states, int members, Moment moment, int first = 0) const;
  // See Model::step.
  void take_step(View states, int members, Moment start, double length, ConstView normals) const;
  // See EquationFunctions::substep.
  void take_substep(View out, ConstView states, int members, Moment start, double length,
                    ConstView sds, ConstView normals, View totals) const;
  // See EquationFunctions::along_row.
  void evaluate_along_row(const Equation& equation, View out, ConstView scales,
                          Moment moment) const;

  // The two below hold for the moment that was last given here.
  void update_sds(Moment moment) {
    if (!model_->sds.steady || sds_revision_ != revision_) compute_sds(moment);
  }
  Noise noise(const Scale& scale) const { return {sds_.at(scale.first, 0), &scale.correlation}; }
  Noise errors() const { return {sds_.at(model_->states(), 0), &model_->error_correlation}; }

  const Model& model() const { return *model_; }

 private:
  void derive(int members);
  void slow_down_noise(View outputs, int members, double speed) const;
  void compute_sds(Moment moment);
  void cut_back_flows(View states, int members, Moment moment, Cause cause);
  Call describe(View out, ConstView states, int members, Moment moment, int lane = 0) const;
  void call(Function function, View out, ConstView states, int members, Moment moment,
            int lane = 0) const {
    function(describe(out, states, members, moment, lane));
  }
  ConstView as_seen_by(const Equation& equation, ConstView states, int members) {
    return equation.linear || !equation.reads_states ? states : within_bounds(states, members);
  }
  void call_for(const Equation& equation, Function function, int rows, View out, ConstView states,
                int members, Moment moment);
  void take_differences(const Equation& equation, View out, ConstView state, Moment moment,
                        int lane);
  bool is_idle(int member) const { return !shared_ && member % coefficients_.columns() >= count_; }
  int lane_of(int member) const { return shared_ ? 0 : member % coefficients_.columns(); }

  const Model* model_;
  bool reads_plain_parameters_;
  bool shared_ = true;
  int count_ = 0;
  std::uint64_t revision_ = 0;
  std::uint64_t sds_revision_ = 0;
  Matrix coefficients_;
  Matrix plain_parameters_;  // a lane a row
  Matrix sds_;
  Matrix bounded_;
  Matrix points_;
  Matrix values_;
  Transfers transfers_;
  Matrix mirrored_;
  Matrix flow_terms_;
};

}  // namespace nestedsmoother
