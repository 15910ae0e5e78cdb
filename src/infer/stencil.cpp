#include "infer/stencil.h"

#include "math/matrix.h"

namespace nestedsmoother {
namespace {

using Eigen::ArrayXd;
using Eigen::MatrixXd;
using Eigen::VectorXd;

// A unit is a factor of e, or a prior's sd.
constexpr double kFirstAxis = 0.03;
constexpr double kLongestAxis = 1;
constexpr double kLargestError = 30;
// The curvature that is put on an axis that meets impossible values, to make it shorter.
constexpr double kWall = 64;

}  // namespace

ArrayXd Quadratic::best_step(double longest) const {
  double damping = 0;
  ArrayXd whitened = slopes;
  for (int round = 0; round < 50; ++round) {
    const double whole = stride(whitened);
    if (!(whole > 1.02 * longest)) break;
    // Newton's method on one over the length (More and Sorensen 1983, doi:10.1137/0904038).
    damping += (whole / longest - 1) * square(whole) /
               ((errors * whitened).square() / (errors.square().inverse() + damping)).sum();
    whitened = slopes / (1 + damping * errors.square());
  }
  return whitened;
}

MatrixXd Quadratic::root() const {
  return directions * errors.min(kLargestError).matrix().asDiagonal();
}

// The centre, a point either way along each axis, and then one along each pair of axes.
Stencil::Stencil(const MatrixXd& root, const ArrayXd& units, int sides, int block, double reach)
    : sides_(sides), reach_(reach), axes_(kFirstAxis * units.matrix().asDiagonal()) {
  const auto size = static_cast<int>(units.size());
  const int blocks = (stencil_size(size) + block - 1) / block;
  offsets_.setZero(size, Eigen::Index{blocks} * block);
  for (int k = 0, column = 1 + 2 * size; k < size; ++k) {
    offsets_(k, 1 + 2 * k) = 1;
    offsets_(k, 2 + 2 * k) = -1;
    for (int j = 0; j < k; ++j, ++column) offsets_(k, column) = offsets_(j, column) = 1;
  }
  if (root.size() == 0) return;
  const MatrixXd scaled = units.inverse().matrix().asDiagonal() * root;
  const Eigen::SelfAdjointEigenSolver<MatrixXd> solver(scaled * scaled.transpose());
  const ArrayXd variances = solver.eigenvalues();
  const ArrayXd lengths =
      (variances > 1e-14 * variances.maxCoeff()).select(variances.sqrt(), kFirstAxis);
  const MatrixXd axes = units.matrix().asDiagonal() * solver.eigenvectors() *
                        lengths.min(kLongestAxis).matrix().asDiagonal();
  if (axes.allFinite()) axes_ = axes;
}

MatrixXd Stencil::steps() const {
  MatrixXd steps = (reach_ * axes_ * offsets_).replicate(1, sides_);
  if (sides_ == 2) steps.rightCols(offsets_.cols()) *= -1;
  return steps;
}

Quadratic Stencil::fit(const double* heights, const ArrayXd& units) {
  const Eigen::Index size = units.size();
  VectorXd slope = VectorXd::Zero(size);
  MatrixXd curvature = MatrixXd::Zero(size, size);
  for (int side = 0; side < sides_; ++side, heights += offsets_.cols()) {
    const double* pairs = heights + 1 + 2 * size;
    for (Eigen::Index k = 0; k < size; ++k) {
      const double up = heights[1 + 2 * k];
      const double down = heights[2 + 2 * k];
      slope[k] += (side == 0 ? up - down : down - up) / (2 * reach_ * sides_);
      curvature(k, k) += 2 * heights[0] - up - down;
      for (Eigen::Index j = 0; j < k; ++j)
        curvature(k, j) += up + heights[1 + 2 * j] - heights[0] - *pairs++;
    }
  }
  curvature /= sides_ * square(reach_);
  curvature.diagonal() =
      curvature.diagonal().array().isFinite().select(curvature.diagonal(), kWall);
  curvature = curvature.array().isFinite().select(curvature, 0);
  slope = slope.array().isFinite().select(slope, 0);

  // Where the likelihood curves upwards, the size of its curvature still sets the scale.
  const Eigen::SelfAdjointEigenSolver<MatrixXd> solver(curvature);
  const ArrayXd sizes = solver.eigenvalues().array().abs().max(1e-10);
  const MatrixXd whitening = solver.eigenvectors() * sizes.rsqrt().matrix().asDiagonal();
  const Eigen::JacobiSVD<MatrixXd, Eigen::NoQRPreconditioner> principal(
      units.inverse().matrix().asDiagonal() * axes_ * whitening,
      Eigen::ComputeFullU | Eigen::ComputeFullV);
  const MatrixXd in_axes = whitening * principal.matrixV();
  Quadratic found{units.matrix().asDiagonal() * principal.matrixU(), principal.singularValues(),
                  in_axes.transpose() * slope, solver.eigenvalues().minCoeff() > 0};

  // The new axes, measured by the old. Along a curved ridge, a long axis finds a sharp bend and a
  // short one finds none, so they grow only slowly once they are out of scale.
  const ArrayXd lengths = found.errors.min(kLongestAxis);
  const ArrayXd changes = in_axes.colwise().norm().transpose().array() * lengths / found.errors;
  const double growth = was_in_scale_ ? 30 : 2.5;
  axes_ = found.directions * (lengths / (changes / growth).max(1)).matrix().asDiagonal();
  was_in_scale_ = changes.maxCoeff() < 3 && changes.minCoeff() > 1. / 3;
  return found;
}

}  // namespace nestedsmoother
