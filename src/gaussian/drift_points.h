// Sigma points for the drift of one scale among several, under Euler's scheme. Its step reaches the
// covariance as a sparse linear map. So the points give that map the Jacobian's
// mean, and add what a line misses to each state's mean and variance.
#pragma once

#include "gaussian/cubature.h"
#include "model/evaluator.h"

namespace nestedsmoother {

template <typename Algebra>
class DriftPoints {
 public:
  DriftPoints(Algebra& algebra, Evaluator& evaluator, const Scale& scale)
      : evaluator_(&evaluator),
        drift_(&scale.drift),
        cubature_(algebra, evaluator.model().states(), evaluator.model().states()),
        shifts_(drift_->outputs, algebra.width()),
        variances_(shifts_),
        at_centre_(shifts_),
        bend_(shifts_),
        rates_(shifts_),
        slopes_(length(drift_->pattern), algebra.width()) {}

  // `jacobian` is that at the centres, and becomes the mean.
  void evaluate(View jacobian, ConstView centres, int count, const Matrix& covariance,
                const Step& step) {
    const int size = drift_->outputs;
    shifts_.fill(0);
    variances_.fill(0);
    int side = 0;
    cubature_.for_points(centres, count, covariance, [&](ConstView at, double weight, bool first) {
      evaluator_->evaluate(*drift_, first ? at_centre_ : rates_, at, count, step.start);
      if (first) return combine(jacobian, 0, jacobian, weight, slopes_.rows(), count);
      evaluator_->differentiate(*drift_, slopes_, at, count, step.start);
      combine(jacobian, 1, slopes_, weight, slopes_.rows(), count);
      combine(rates_, 1, at_centre_, -1, size, count);
      combine(bend_, side, rates_, step.length / 2, size, count);
      side = 1 - side;
      if (side == 1) return;
      combine(shifts_, 1, bend_, 2 * weight, size, count);
      add_squares(bend_, 2 * weight, count);
    });
    add_squares(shifts_, -1, count);
  }

  ConstView shifts() const { return shifts_; }
  ConstView variances() const { return variances_; }

 private:
  void add_squares(const Matrix& values, double scale, int count) {
    for (int i = 0; i < values.rows(); ++i) {
      for (int j = 0; j < count; ++j) variances_[i][j] += scale * values[i][j] * values[i][j];
    }
  }

  Evaluator* evaluator_;
  const Equation* drift_;
  Cubature<Algebra> cubature_;
  Matrix shifts_;
  Matrix variances_;
  Matrix at_centre_;
  Matrix bend_;  // how far the mean of a pair of opposite points lies from the centre's step
  Matrix rates_;
  Matrix slopes_;
};

}  // namespace nestedsmoother
