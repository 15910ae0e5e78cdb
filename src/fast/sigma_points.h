// The unscented transform with the paper's 2n + 1 points: the centre has weight 1 / (n + 1).
// Each pair of opposite points is reduced to a slope and a curvature, which gives the same moments
// as the weighted sums with less rounding.
#pragma once

#include <vector>

#include "model/model.h"

namespace nestedsmoother {

class SigmaPoints {
 public:
  // The first `active` states are spread; the others stay at the centre.
  SigmaPoints(const Model& model, Equation equation, int active);

  double reach() const { return std::sqrt(active_ + 1.0); }

  // The covariance may go on, up to `size`, with variables that are only correlated with the active
  // ones. Returns false if it is not finite.
  bool spread(ConstView covariance, int size);
  // Passes the points about the centre through scale * equation, and adds the slopes to `slope`,
  // which may be the factor itself.
  void transform(const double* centre, const Conditions& conditions, double scale, View slope);

  // Matrices have a direction a row. The outputs have mean scale * at_centre + bias, and covariance
  // slope' slope + curvature' curvature - bias bias'. What pads the outputs is zero.
  Matrix& factor() { return factor_; }
  const Matrix& curvature() const { return curvature_; }
  const double* at_centre() const { return at_centre_.data(); }
  const double* bias() const { return bias_.data(); }

 private:
  // Directions taken together: few enough to stay in the first-level cache.
  static constexpr int kBatch = kLanes;

  const Model* model_;
  Equation equation_;
  int active_;
  Matrix factor_;
  Matrix curvature_;
  Matrix points_;
  Matrix values_;
  std::vector<double> at_centre_;
  std::vector<double> bias_;
};

}  // namespace nestedsmoother
