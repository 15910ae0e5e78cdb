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
  SigmaPoints(const Model& model, int active) : model_(&model), active_(active) {}

  double reach() const { return std::sqrt(active_ + 1.0); }

  // The covariance may go on, up to `size`, with variables that are only correlated with the active
  // ones. Returns false if it is not finite.
  bool spread(ConstView covariance, int size, const double* centre);
  // Passes the points through scale * equation.
  void transform(Equation equation, const Conditions& conditions, double scale);

  Matrix& factor() { return factor_; }    // a direction a row
  Matrix& offsets() { return offsets_; }  // its transpose
  // The outputs have mean at_centre + bias, and covariance slope slope' + curvature curvature' -
  // bias bias'. An output a row; the padding rows of the curvature and the bias are zero.
  const Matrix& slope() const { return slope_; }
  const Matrix& curvature() const { return above_; }
  const double* at_centre() const { return at_centre_.data(); }
  const double* bias() const { return bias_.data(); }

 private:
  const Model* model_;
  int active_;
  const double* centre_ = nullptr;
  Matrix factor_;
  Matrix offsets_;
  Matrix points_;
  Matrix above_;
  Matrix below_;
  Matrix slope_;
  std::vector<double> at_centre_;
  std::vector<double> shift_;
  std::vector<double> bias_;
  std::vector<double> bias_weights_;
};

}  // namespace nestedsmoother
