// Points and weights for the mean of a smooth function of a standard normal vector.
#pragma once

#include "math/eigen.h"

namespace nestedsmoother {

struct NormalRule {
  Eigen::MatrixXd points;  // a column each
  Eigen::VectorXd weights;
};

// With about so many points at most: the product of Gauss-Hermite rules, or a fixed sample if that
// would leave fewer than three to a dimension.
NormalRule normal_rule(int dimensions, int points);

}  // namespace nestedsmoother
