// The stationary law of one state with a nonlinear drift and a constant noise, and its slowest
// modes.
#pragma once

#include <array>
#include <vector>

#include "math/eigen.h"

namespace nestedsmoother {

// A quadrature that gives a function's coefficients of a law's orthonormal polynomials.
struct ModeRule {
  ModeRule() = default;
  // The Gaussian one, from their recurrence (Golub and Welsch 1969,
  // doi:10.1090/S0025-5718-69-99647-1).
  ModeRule(const Eigen::VectorXd& diagonal, const Eigen::VectorXd& beside);
  // With more nodes than modes, they are evenly spaced.
  static ModeRule for_normal_law(int modes, int nodes);

  Eigen::VectorXd nodes;
  // Row k gives the coefficient of polynomial k from a function's values at the nodes. So the first
  // holds the weights.
  Eigen::MatrixXd projection;
};

// The drift at evenly spaced points.
struct DriftGrid {
  static constexpr int kPoints = 96;
  using Values = std::array<double, kPoints>;

  double lower = 0;
  double upper = 0;
  double variance = 0;  // of the noise, in a unit of time
  Values drift{};

  double spacing() const { return (upper - lower) / (kPoints - 1); }
  double point(int index) const { return lower + index * spacing(); }
  // The log of the stationary density, whose largest value is zero.
  Values log_density() const;
  bool is_usable() const;
  // Returns whether the points span the law closely. If not, it moves them, and needs new values.
  bool settle();
  bool operator<(const DriftGrid& other) const;
};

class StationaryLaw {
 public:
  // The modes are found among the polynomials, by Galerkin's method.
  StationaryLaw(const DriftGrid& grid, int modes);

  double mean() const { return mean_; }
  double sd() const { return sd_; }
  double node(int index) const { return mean_ + sd_ * rule_.nodes[index]; }
  double projection(int mode, int index) const { return rule_.projection(mode, index); }
  double rate(int mode) const { return rates_[mode]; }
  bool covers(double value) const { return std::abs(score(value)) < kFarthestScore; }
  // From a value to its standard normal quantile, and back.
  double score(double value) const;
  double value(double score) const;
  // Writes each mode at a value, so many numbers apart.
  void modes(double value, double* out, int stride) const;

 private:
  static constexpr double kFarthestScore = 6;

  Eigen::MatrixXd find_polynomials(const Eigen::VectorXd& points, const Eigen::VectorXd& weights,
                                   Eigen::MatrixXd& slopes);
  void find_scores(const Eigen::VectorXd& weights);

  double mean_ = 0;
  double sd_ = 0;
  double first_edge_;  // the scores are of the edges between the grid's points
  double spacing_;
  std::vector<double> scores_;
  Eigen::VectorXd diagonal_;
  Eigen::VectorXd beside_;
  Eigen::MatrixXd basis_;  // a mode in each column, as a sum of the polynomials
  Eigen::VectorXd rates_;
  ModeRule rule_;
};

}  // namespace nestedsmoother
