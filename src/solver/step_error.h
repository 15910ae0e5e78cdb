// The errors that a trial step makes, as multiples of the model's tolerances. No trial sees the
// noise that the step will draw, so the choice of steps cannot bias it.
#pragma once

#include "solver/solver.h"

namespace nestedsmoother {

class StepError {
 public:
  explicit StepError(Solver& solver);

  // Before each row. `offsets` lead from each member to a neighbour within its Gaussian, whose
  // distance from it must be accurate too. Their data is null for members that are points.
  void begin(ConstView states, int members, ConstView offsets);
  // The largest error, put so that it falls as about the fourth power of the step. A step that is
  // `brief` is not charged for changes in the size of the noise.
  double measure(ConstView states, const Step& step, bool brief);
  // The last trial will be taken.
  void accept();
  // Makes NaN of the members that failed the last trial.
  void drop_failures(View states) const;

 private:
  void measure_drift(ConstView states, const Step& step);
  void measure_neighbours(ConstView states, const Step& step);
  double measure_noise(ConstView states, const Step& step);
  void measure_rates(const Step& step);
  double compare_noise(const Matrix& other) const;
  double share_out_of_bounds() const;
  double size_of(ConstView states, int state, int member) const;
  bool is_alive(int member) const { return alive_[0][member] == 0; }

  Solver* solver_;
  const Model* model_;
  int members_ = 0;
  std::vector<double> errors_;
  Matrix alive_;
  Matrix largest_;  // size of each state since the row before
  Matrix ends_;
  Matrix estimates_;

  bool has_neighbours_ = false;
  Matrix offsets_;
  Matrix largest_offsets_;
  Matrix neighbours_;

  RowProgram squaring_;  // the diagonal of the squared Jacobian, for the states with noise
  Matrix signs_;
  Matrix kicked_;
  Matrix usual_noise_;
  Matrix jacobian_;
  Matrix squares_;
};

}  // namespace nestedsmoother
