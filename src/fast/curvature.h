// The second-order term of a drift's mean under a Gaussian: half its Hessian times the covariance.
// Without it, a linearised filter biases the parameters once observations are far apart.
#pragma once

#include <vector>

#include "model/model.h"

namespace nestedsmoother {

class Curvature {
 public:
  Curvature(const Model& model, Equation equation);

  // Writes scale times the term of each output. The covariance is of all the states.
  void evaluate(ConstView centre, ConstView covariance, const Conditions& conditions, double scale,
                double* out);

 private:
  const Model* model_;
  Equation equation_;
  Differentiator differentiator_;
  std::vector<std::vector<int>> entries_;  // of the Jacobian, by block of kLanes columns
  Matrix points_;
  Matrix at_centre_;
  Matrix nearby_;
  std::vector<double> spread_;  // of each output's linear part
};

}  // namespace nestedsmoother
