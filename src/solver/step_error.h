// The errors that a trial step makes, as multiples of the model's tolerances. No trial sees the
// noise that the step will draw, so the choice of steps cannot bias it.
#pragma once

#include "solver/onset.h"
#include "solver/solver.h"

namespace nestedsmoother {

// What the columns of a batch are: members, or for each lane a centre and then pairs of points that
// stand for a cloud of members (see Spread).
enum class Columns { kMembers, kCloudPoints };

class StepError {
 public:
  StepError(Solver& solver, Columns columns);

  // Whether a state gets its noise only through another.
  bool has_quiet_states() const { return has_quiet_states_; }

  // Before each row. `offsets` lead from each member to a neighbour within its Gaussian, whose
  // distance from it must be accurate too. Their data is null for members that are points.
  void begin(ConstView states, int members, ConstView offsets, double gap);
  // The largest error, put so that it falls as about the fourth power of the step. A step that is
  // `brief` is not charged for changes in the size of the noise.
  double measure(ConstView states, const Step& step, bool brief);
  // Where the last trial has led.
  ConstView ends() const { return ends_; }
  // The last trial, from these states, will be taken.
  void accept(ConstView states);
  // Makes NaN of the members that failed the last trial.
  void drop_failures(View states) const;

 private:
  void measure_drift(ConstView states, const Step& step);
  void measure_dips(ConstView states, const Step& step);
  void measure_neighbours(ConstView states, const Step& step);
  double pooled_error() const;
  double error_of_clouds() const;
  double measure_noise(ConstView states, const Step& step);
  void measure_rates(const Step& step);
  double measure_bend(ConstView states, const Step& step);
  double compare_noise(const Matrix& other) const;
  double share_out_of_bounds() const;
  double size_of(ConstView states, int state, int member) const;
  bool is_alive(int member) const { return alive_[0][member] == 0; }

  Solver* solver_;
  const Model* model_;
  Columns columns_;
  bool has_quiet_states_ = false;
  int members_ = 0;
  double gap_ = 0;
  std::vector<double> errors_;
  Matrix alive_;
  Matrix largest_;  // size of each state since the row before
  Matrix shares_;   // of that, below which a state no longer counts as smaller
  std::vector<double> first_shares_;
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
