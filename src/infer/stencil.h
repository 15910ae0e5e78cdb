// The slope and the curvature of a landscape round one place, from differences along axes that are
// about a standard error long. So neither the parameters' sizes nor a little noise matters. Lengths
// are in `units`, one for each coordinate.
#pragma once

#include "math/eigen.h"

namespace nestedsmoother {

constexpr int stencil_size(int dimensions) { return (dimensions + 1) * (dimensions + 2) / 2; }

// Along its principal directions. A *whitened* step has a number of standard errors for each.
struct Quadratic {
  Eigen::MatrixXd directions;  // each one unit long
  Eigen::ArrayXd errors;
  Eigen::ArrayXd slopes;
  bool is_concave = false;

  // The best whitened step that is no longer than this.
  Eigen::ArrayXd best_step(double longest) const;
  double gain(const Eigen::ArrayXd& whitened) const {
    return (whitened * (slopes - whitened / 2)).sum();
  }
  double stride(const Eigen::ArrayXd& whitened) const {
    return (errors * whitened).matrix().norm();
  }
  Eigen::VectorXd step(const Eigen::ArrayXd& whitened) const {
    return directions * (errors * whitened).matrix();
  }
  // Of the inverse curvature, with no direction longer than a few dozen units.
  Eigen::MatrixXd root() const;
};

class Stencil {
 public:
  // A second side is the first one's mirror image, and makes the curvature more precise. Each fills
  // whole blocks of points. The axes start from this `root`, which may have no columns.
  Stencil(const Eigen::MatrixXd& root, const Eigen::ArrayXd& units, int sides, int block,
          double reach);

  // From the centre to each point, which has a column. The first is the centre itself.
  Eigen::MatrixXd steps() const;
  // From the heights at those points. The axes then follow the result.
  Quadratic fit(const double* heights, const Eigen::ArrayXd& units);
  // Whether the axes of the last fit had about the right lengths.
  bool was_in_scale() const { return was_in_scale_; }
  // As a share of the axes.
  double reach() const { return reach_; }
  void stretch(double factor) { reach_ *= factor; }

 private:
  int sides_;
  double reach_;
  Eigen::MatrixXd axes_;
  Eigen::MatrixXd offsets_;  // of one side, along the axes
  bool was_in_scale_ = true;
};

}  // namespace nestedsmoother
