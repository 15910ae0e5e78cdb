// The noise of one step, under the drift's Jacobian J at one point: dy = J y dt + G dW.
//
// Directions that relax within the step forget all but its last moments. So the step is cut into a
// few short *tails* at its end, and the long rest. The rest gives a kick in the slow directions
// alone. Each tail is a step of the trapezoidal rule, which keeps a stationary variance exactly,
// and whose length makes it forget everything that decays at one rate. One tail is exact if there
// is one fast rate. More of them, each longer than the last, cover a range of rates, as the shifts
// of the alternating direction method do (Li and White 2002, doi:10.1137/S0895479801384937).
#pragma once

#include "math/lanes.h"
#include "math/sparse_lu.h"
#include "solver/diffusion.h"
#include "solver/scheme.h"

namespace nestedsmoother {

class Fluctuations {
 public:
  // In sds. A pair of points so far out gets a normal law's kurtosis right.
  static constexpr double kReach = 1.7320508075688772;

  Fluctuations(Evaluator& evaluator, const Drift& drift);

  // Of one tail to the next. It is smaller for a smaller tolerance.
  static double ratio_of_tails(const Stepping& stepping);

  // The functions below then hold for these states, at that share of the step.
  void linearise(ConstView states, int members, const Step& step, double share);
  int sources() const { return sources_; }
  const Matrix& jacobian() const { return jacobian_; }
  // How many of each member's fast time scales the step spans.
  const double* scales() const { return table_[kScales]; }

  // Removes from some changes of the states what relaxes within the step.
  void keep_slow_part(Matrix& changes);
  // Solves with 1 - J * (half the step). That divides what is fast by about half its time scales.
  void damp(Matrix& changes);
  // Takes changes through all the tails.
  void forget(Matrix& changes);

  // Each takes a row of normals for each source: the kick once, and the tails once for each. Those,
  // and a further constant `drift`, count as zero if their data is null.
  void find_kick(Matrix& out, ConstView normals, ConstView drift = {});
  void find_tails(Matrix& out, ConstView normals, ConstView drift = {});
  // The noise of the rest of the step, before anything is removed from it.
  void find_rest(Matrix& out, ConstView normals, ConstView drift = {}) {
    force(out, kRest, normals, drift);
  }
  // Calls visit(normals) with each row in turn at one, for that many rows of each source.
  template <typename Visit>
  void for_unit_draws(int rows, const Visit& visit) {
    units_.reset(rows * sources_, members_);
    for (int k = 0; k < units_.rows(); ++k) {
      std::fill_n(units_[k], members_, 1.0);
      visit(ConstView(units_));
      std::fill_n(units_[k], members_, 0.0);
    }
  }

  // The multiple of each member's `offsets`, up to `most`, that stays within the bounds either way.
  void find_room(Matrix& out, ConstView states, ConstView offsets, double most) const;
  // What the fast fluctuations add to the mean drift, where that is curved.
  void find_bend(Matrix& out, ConstView states);

 private:
  // The rows of the table. A length is followed by its square root, and kRest by the tails'
  // lengths.
  enum Part { kScales, kMemory, kShareOfTails, kRest };

  static int row_of_tail(int tail) { return kRest + 2 * (tail + 1); }
  Lanes fast_rate(int member) const;
  void cut_step();
  void factor_tails();
  void force(Matrix& out, int length_row, ConstView normals, ConstView drift);
  void scale(Matrix& rows, const double* factors) const;
  void add_scaled(Matrix& out, ConstView in, const double* factors, double weight = 1) const;

  const Model* model_;
  const Drift* drift_;
  Diffusion diffusion_;
  int size_;
  int sources_;
  std::vector<int> diagonal_;  // its places among the entries of the Jacobian
  RowProgram squaring_;
  RowProgram each_row_;

  Step step_{};
  Moment moment_{};
  int members_ = 0;
  Matrix jacobian_;
  Matrix table_;
  SparseLu half_step_;
  std::vector<SparseLu> tails_;
  bool has_half_step_ = false;
  bool has_tails_ = false;
  // Scratch.
  Matrix units_;
  Matrix product_;
  Matrix scaled_;
  Matrix offsets_;
  Matrix room_;
  Matrix probe_;
  Matrix rates_;
  Matrix centre_rates_;
};

}  // namespace nestedsmoother
