// Points and weights for the mean of a smooth function of a standard normal vector.
#pragma once

#include "math/eigen.h"

namespace nestedsmoother {

struct NormalRule {
  Eigen::MatrixXd points;  // a column each
  Eigen::VectorXd weights;
};

// The product of Gauss-Hermite rules of 3, 5, 9 or more points, for a level of 1, 2, 3 and so on.
// In many dimensions it is a fixed sample, which each level makes four times as large.
NormalRule normal_rule(int dimensions, int level);

}  // namespace nestedsmoother
