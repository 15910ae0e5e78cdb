// The log-likelihood over the unknown parameters, as an optimiser sees it.
//
// A *point* has a number for each unknown, which may lie anywhere on the line. Its scale turns that
// into a value within the range of its prior. The prior's density plays no part.
#pragma once

#include <optional>

#include "math/eigen.h"
#include "model/marginal.h"
#include "target/target.h"

namespace nestedsmoother {

// A logit between two bounds, a logarithm from one, and otherwise linear.
struct LineScale {
  static constexpr double kFarthest = 36;  // a logit goes no further before it rounds to its bound

  explicit LineScale(const Marginal& prior);
  double value(double place) const;
  double place(double value) const;
  bool is_linear() const { return std::isinf(lower) && std::isinf(upper); }

  double lower;
  double upper;
  double middle;
  double unit;
};

// What a better likelihood adds to the target's, or gives in its place: a quadratic in
// z = whitening * (point - centre), which is continued as a constant beyond the radius.
struct Surface {
  Eigen::VectorXd centre;
  Eigen::MatrixXd whitening;
  double height;
  Eigen::VectorXd slope;
  Eigen::MatrixXd curvature;
  double radius;
  bool stands_alone;

  double at(const Eigen::VectorXd& point) const;
};

using Held = Eigen::Array<bool, Eigen::Dynamic, 1>;

class Landscape {
 public:
  // The target takes the same solver steps for each `block` of so many points.
  Landscape(std::vector<Marginal> priors, Target& target, const Draws& draws, int block,
            std::optional<Surface> surface);

  int size() const { return length(unknown_); }
  int block() const { return block_; }
  const Marginal& prior(int k) const { return priors_[unknown_[k]]; }
  const LineScale& scale(int k) const { return scales_[k]; }
  const Held& discrete() const { return discrete_; }

  // A point has a column, here and below.
  Eigen::VectorXd heights(const Eigen::MatrixXd& points, const Worker& worker);
  Eigen::MatrixXd from_probits(const Eigen::MatrixXd& probits) const;
  // A range that moves with other parameters would be a wall in a climb's way. So a climb holds
  // the probit of such a parameter, unless that is `held`. These turn points into that, and back.
  void loosen(Eigen::MatrixXd& points, const Held& held) const;
  void fasten(Eigen::MatrixXd& points, const Held& held) const;

 private:
  Matrix parameters_at(const Eigen::MatrixXd& points) const;

  std::vector<Marginal> priors_;
  std::vector<int> unknown_;
  std::vector<LineScale> scales_;
  std::vector<int> with_laws_;  // the unknowns whose priors have them, each after those it reads
  Held discrete_;
  Target* target_;
  Draws draws_;
  int block_;
  std::optional<Surface> surface_;
};

}  // namespace nestedsmoother
