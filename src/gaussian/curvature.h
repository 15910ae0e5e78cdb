// What a drift's Hessian H adds under a Gaussian with covariance P: tr(HP) / 2 to its mean, and
// tr(HPHP) / 2 to its variance. Once observations are far apart, a linearised filter without the
// first biases the parameters, and without the second is too sure of itself.
#pragma once

#include <vector>

#include "model/evaluator.h"

namespace nestedsmoother {

class Curvature {
 public:
  // For one covariance, which has a width of one, or a pack.
  Curvature(Evaluator& evaluator, const Scale& scale, int width);

  // The covariance starts with all the states. The results are for a step of this length.
  void evaluate(ConstView centres, int count, const Matrix& covariance, Moment moment, double step);
  // A row for each of the scale's states.
  ConstView shifts() const { return shifts_; }
  ConstView variances() const { return variances_; }

 private:
  static void differentiate(void* self, int directions);

  Evaluator* evaluator_;
  const Scale* scale_;
  int width_;
  int count_ = 0;
  Moment moment_{};
  // See SecondOrder.
  std::vector<int> row_start_;
  std::vector<int> entries_;
  std::vector<int> columns_;
  std::vector<int> curved_counts_;
  std::vector<HessianProduct> products_;
  std::vector<int> product_start_;
  std::vector<double> sds_;
  std::vector<double> values_;
  Matrix points_;
  Matrix at_centre_;
  Matrix nearby_;
  Matrix shifts_;
  Matrix variances_;
};

}  // namespace nestedsmoother
