#include "math/normal_rule.h"

#include "math/eigen_view.h"
#include "math/normal_points.h"

namespace nestedsmoother {
namespace {

constexpr int kMostDimensions = 4;  // of a product

// From the eigenvectors of the polynomials' recurrence (Golub and Welsch 1969,
// doi:10.1090/S0025-5718-69-99647-1).
NormalRule hermite_rule(int order) {
  Eigen::MatrixXd recurrence = Eigen::MatrixXd::Zero(order, order);
  for (int k = 1; k < order; ++k) recurrence(k, k - 1) = std::sqrt(k);
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(recurrence);
  return {solver.eigenvalues().transpose(), solver.eigenvectors().row(0).cwiseAbs2().transpose()};
}

}  // namespace

NormalRule normal_rule(int dimensions, int level) {
  const int order = (1 << level) + 1;
  if (dimensions > kMostDimensions) {
    const int pairs = 2 * dimensions << 2 * level;
    const Matrix sample = normal_points(dimensions, pairs);
    return {as_eigen(sample), Eigen::VectorXd::Constant(sample.columns(), 0.5 / pairs)};
  }
  const NormalRule line = hermite_rule(order);
  const auto count = static_cast<int>(std::lround(std::pow(order, dimensions)));
  NormalRule rule{Eigen::MatrixXd(dimensions, count), Eigen::VectorXd::Ones(count)};
  for (int point = 0; point < count; ++point) {
    for (int k = 0, digits = point; k < dimensions; ++k, digits /= order) {
      rule.points(k, point) = line.points(0, digits % order);
      rule.weights[point] *= line.weights[digits % order];
    }
  }
  return rule;
}

}  // namespace nestedsmoother
