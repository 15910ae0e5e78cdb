// Laplace's approximation to each mode of a group's effects, for each lane's value of the shared
// parameters. A few lanes look for the modes from scattered starts, and the others start from what
// those have found.
#pragma once

#include <vector>

#include "math/eigen.h"
#include "target/effect_points.h"

namespace nestedsmoother {

// These solve in place with an upper triangular matrix, or with its transpose. The effects are few,
// so plain loops are faster than Eigen's kernels.
inline void solve_upper(const Eigen::MatrixXd& upper, double* x) {
  for (auto i = upper.rows(); i-- > 0;) {
    for (auto j = i + 1; j < upper.rows(); ++j) x[i] -= upper(i, j) * x[j];
    x[i] /= upper(i, i);
  }
}
inline void solve_transposed(const Eigen::MatrixXd& upper, double* x) {
  for (int i = 0; i < upper.rows(); ++i) {
    for (int j = 0; j < i; ++j) x[i] -= upper(j, i) * x[j];
    x[i] /= upper(i, i);
  }
}

// A Gaussian over the effects.
struct EffectMode {
  int lane = 0;
  Eigen::VectorXd centre;
  Eigen::MatrixXd root;  // upper triangular, with root' * root the precision
  double peak = 0;       // the log of the likelihood times the prior, at the centre
  Eigen::VectorXd best;  // the highest point so far
  double best_height = 0;
  bool is_settled = false;
  double share = 0;  // of its lane's integral

  double log_integral() const { return peak - std::log(root.diagonal().prod()); }
  double squared_distance(const double* point) const {
    double sum = 0;
    for (int i = 0; i < centre.size(); ++i) {
      double whitened = 0;
      for (int j = i; j < centre.size(); ++j) whitened += root(i, j) * (point[j] - centre[j]);
      sum += square(whitened);
    }
    return sum;
  }
};

// A mode of one lane, in a form from which any other can start.
struct KnownMode {
  EffectMode mode;
  Eigen::VectorXd nudges;  // of about an sd along each effect
  Matrix values;           // of the varying parameters: at the centre, and after each nudge
};

// An optimiser asks for the same group again and again, and need not survey it each time.
struct ModeMemory {
  std::vector<KnownMode> modes;
  unsigned visits = 0;
};

class EffectModes {
 public:
  explicit EffectModes(EffectPoints& points)
      : points_(&points), effects_(points.effects()), point_(effects_) {}

  // The filter meets the `common` numbers at every point, so that less of its noise enters the
  // differences. With a `memory`, the modes are precise enough to vary smoothly from lane to lane.
  void find(int lanes, const Draws& draws, const Draws& common, ModeMemory* memory);

  int each() const { return each_; }
  const EffectMode* of_lane(int lane) const { return &modes_[std::size_t{1} * lane * each_]; }
  double log_integral(int lane) const { return log_integrals_[lane]; }

 private:
  int stencil_size() const { return (effects_ + 1) * (effects_ + 2) / 2; }
  std::vector<KnownMode> survey(int lanes, const Draws& draws);
  std::vector<KnownMode> describe(const EffectMode* modes, int count);
  void start(EffectMode& mode, int lane) const;
  void start_from(const KnownMode& known, int place, int lanes);
  void climb(std::vector<EffectMode>& modes, int first, double last_step);
  void add_stencil(const EffectMode& mode);
  bool take_newton_step(EffectMode& mode, const double* heights, double last_step);
  bool factor_curvature(double least);
  static double share_out(EffectMode* modes, int count);

  EffectPoints* points_;
  int effects_;
  Draws common_;
  int each_ = 0;
  std::vector<EffectMode> modes_;  // those of each lane together
  std::vector<double> log_integrals_;
  // Scratch.
  Matrix normals_;
  Matrix translated_;
  Eigen::MatrixXd axes_;
  Eigen::MatrixXd slopes_;
  Eigen::MatrixXd curvature_;
  Eigen::MatrixXd factor_;
  Eigen::VectorXd step_;
  Eigen::VectorXd point_;
};

}  // namespace nestedsmoother
