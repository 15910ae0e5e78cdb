// Carries one covariance over all of Euler's sub-steps at once, while the means still take each.
//
// With J the Jacobian of both drifts, M its fast rows, and n sub-steps in a step of length t, the
// tangent of the step is I + t J (I + c t M) to second order, where c = (n - 1) / 2n. A share c of
// the fast noise goes in before it, and the rest after. That serves where the step changes each
// error by only a small part of itself, and it keeps the covariance positive and conserved sums
// exact. A linear model never strides, since its filter is exact.
#pragma once

#include <array>
#include <optional>

#include "gaussian/bend_variances.h"
#include "gaussian/curvature.h"
#include "gaussian/one_covariance.h"
#include "solver/solver.h"

namespace nestedsmoother {

class Stride {
 public:
  // What the curvature of the drifts adds to each state in a step.
  struct Bend {
    std::vector<double> shifts;
    std::vector<double> variances;
  };

  // The evaluator has the parameters of the covariance.
  explicit Stride(Evaluator& evaluator);

  // Whether the model allows strides, and they save work.
  static bool suits(const Model& model);
  // Whether what it leaves out is negligible, for the first of the `means` on their way to this
  // row.
  bool is_accurate(const Matrix& covariance, ConstView means, const Step& step, const Row& row);
  // The covariance is that of the first of the means. The solver has the parameters of them all. It
  // finds the bend if that is empty, and otherwise only adds it.
  void take(Matrix& covariance, Solver& solver, View means, int count, const Step& step,
            Bend& bend);

 private:
  enum Level { kFast, kSlow };
  struct Chain {  // two entries of J, of which the first reads the state that the second moves
    int outer;
    int inner;
    int place;  // in the tangent
  };

  void differentiate(Level level, ConstView states, Moment moment);
  Bend find_bend(const Matrix& at_middle, const Step& step);
  void add_own_noise(Matrix& covariance, Level level, double length);
  void remove_excess_noise(Matrix& covariance, double step_length);
  void find_tangent(double step_length);

  Evaluator* evaluator_;
  const Model* model_;
  double early_share_;          // c
  std::vector<Entry> entries_;  // of J, with the fast rows first
  std::vector<int> places_;     // of each in the tangent
  std::vector<Chain> chains_;
  std::vector<Chain> loops_;  // those that lead from a fast state back to it
  OneCovariance algebra_;
  SparseMap tangent_;
  std::array<std::optional<Curvature>, 2> curvatures_;
  BendVariances<OneCovariance> bends_;
  Matrix jacobian_;
  std::vector<double> slopes_;  // the values of J
  std::vector<double> values_;  // of the tangent, less the identity
  Matrix middle_;               // the first mean, half way through the step
  // Scratch.
  Matrix spare_;
  std::vector<double> variances_;
  std::vector<double> changes_;
};

}  // namespace nestedsmoother
