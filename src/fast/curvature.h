// What a drift's Hessian H adds under a Gaussian with covariance P: tr(HP) / 2 to its mean, and
// tr(HPHP) / 2 to its variance. Once observations are far apart, a linearised filter without the
// first biases the parameters, and without the second is too sure of itself.
#pragma once

#include <vector>

#include "model/model.h"

namespace nestedsmoother {

class Curvature {
 public:
  Curvature(const Model& model, Equation drift);

  // The covariance is of all the states. The results are for a step of this length.
  void evaluate(ConstView centre, ConstView covariance, const Conditions& conditions, double step);
  const std::vector<double>& shifts() const { return shifts_; }
  // Adds the variances to the block of the drift's own states.
  void add_variances(View covariance) const;

 private:
  // A place in HP: how an entry of the Jacobian changes along a column of P.
  struct Need {
    int entry;
    int column;
    int place;
  };

  void difference(ConstView centre, ConstView covariance, const Conditions& conditions);

  const Model* model_;
  Equation drift_;
  Differentiator differentiator_;
  std::vector<std::vector<int>> entries_;  // of each output
  std::vector<std::vector<Need>> needs_;   // by block of kLanes columns
  std::vector<double> products_;           // each output's HP in turn, over its own entries
  std::vector<double> sds_;
  Matrix points_;
  Matrix at_centre_;
  Matrix nearby_;
  std::vector<double> shifts_;
  std::vector<double> variances_;
};

}  // namespace nestedsmoother
