// The errors that a trial step makes, as multiples of the model's tolerances. No trial sees the
// noise that the step will draw, so the choice of steps cannot bias it.
#pragma once

#include "solver/homogenised_error.h"
#include "solver/linear_noise_error.h"
#include "solver/onset.h"

namespace nestedsmoother {

// What the columns of a batch are: members; for each lane a centre and then pairs of points that
// stand for a cloud of members (see Spread); or the copies of ShortRuns.
enum class Columns { kMembers, kCloudPoints, kShortRuns };

class StepError {
 public:
  StepError(Solver& solver, Columns columns);

  bool can_average_by(SchemeKind scheme) const {
    return scheme == SchemeKind::kHomogenised ? homogenised_.has_value()
                                              : linear_noise_.has_value();
  }
  // Whether a state gets its noise only through another, and the measures do not see what it
  // misses.
  bool has_quiet_states(SchemeKind scheme) const {
    return scheme == SchemeKind::kHomogenised
               ? has_quiet_slow_states_
               : scheme != SchemeKind::kLinearNoise && has_quiet_states_;
  }

  // Before each row. `offsets` lead from each member to a neighbour within its Gaussian, whose
  // distance from it must be accurate too. Their data is null for members that are points.
  void begin(ConstView states, int members, ConstView offsets, double gap);
  // The largest error, put so that it falls as about the fourth power of the step. A step that is
  // `brief` is not charged for changes in the size of the noise. It sets what a step of
  // LinearNoiseScheme needs.
  double measure(ConstView states, Step& step, bool brief, double time_after);
  // The lengths that a step of a scheme that averages may have.
  StepLimits limit(SchemeKind scheme, ConstView states, Moment moment, double time_left);
  // From here to the row, fast states that are slowed are measured by their range.
  void loosen_fast_states(ConstView states);
  // Where the last trial has led.
  ConstView ends() const { return ends_; }
  // The last trial, from these states, will be taken.
  void accept(ConstView states);
  // Makes NaN of the members that failed the last trial.
  void drop_failures(View states) const;

 private:
  double measure_linear_noise(const Trial& trial);
  void try_drift(ConstView states, const Step& step);
  void measure_drift(ConstView states, const Step& step);
  bool measure_ordinary_lanes(ConstView states, int state, int first, double allowed);
  void measure_dips(ConstView states, const Step& step);
  void measure_neighbours(ConstView states, const Step& step);
  double pooled_error() const;
  double error_of_clouds() const;
  double measure_noise(ConstView states, const Step& step);
  void measure_rates(const Step& step);
  double measure_bend(ConstView states, const Step& step);
  double compare_noise(const Matrix& other) const;
  double size_of(ConstView states, int state, int member) const;
  bool is_alive(int member) const { return alive_[0][member] == 0; }

  Solver* solver_;
  const Model* model_;
  Columns columns_;
  bool has_quiet_states_ = false;
  bool has_quiet_slow_states_ = false;  // that no averaged state kicks either
  std::optional<HomogenisedError> homogenised_;
  std::optional<LinearNoiseError> linear_noise_;
  int members_ = 0;
  double gap_ = 0;
  std::vector<double> errors_;
  std::vector<double> drift_errors_;
  Matrix alive_;
  Matrix largest_;  // size of each state since the row before
  Matrix shares_;   // of that, below which a state no longer counts as smaller
  std::vector<double> first_shares_;
  Matrix origins_;  // of the fast states, once they are loosened
  Matrix ranges_;   // their largest distances from those
  Matrix ends_;
  Matrix estimates_;

  std::vector<double> peaks_;  // the largest size of any of a member's states
  Onset onset_;

  std::vector<int> quiet_bounded_;  // states with bounds and without noise
  Matrix first_rates_;
  Matrix last_rates_;

  bool has_neighbours_ = false;
  Matrix offsets_;
  Matrix largest_offsets_;
  Matrix neighbours_;

  RowProgram squaring_;  // the diagonal of the squared Jacobian, for the states with noise
  Matrix signs_;
  Matrix kicked_;
  Matrix usual_noise_;
  Matrix projected_noise_;  // back to the start of a step, from its middle and end
  Matrix jacobian_;
  Matrix squares_;
};

}  // namespace nestedsmoother
