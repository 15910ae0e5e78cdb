// Expectations under a small Gaussian, from its centre and a pair of points along each axis. The
// weights are never negative, so a variance found this way is not either.
#pragma once

#include <cmath>

#include "gaussian/algebra.h"

namespace nestedsmoother {

// The points of a larger Gaussian would lie too far out, and cost too much.
constexpr int kMostStatesInCubature = 12;

template <typename Algebra>
class Cubature {
 public:
  // The Gaussian covers that many leading states.
  Cubature(Algebra& algebra, int states, int gaussian)
      : algebra_(&algebra),
        states_(states),
        size_(gaussian <= kMostStatesInCubature ? gaussian : 0) {}

  // Calls visit(points, weight, whether they are the centres), for the centres first.
  template <typename Visit>
  void for_points(ConstView centres, int count, const Matrix& covariance, const Visit& visit) {
    // Three matches a normal variable's fourth moment.
    const double squared_reach = std::max(size_, 3);
    visit(centres, 1 - size_ / squared_reach, true);
    if (size_ == 0) return;
    const Panel root = algebra_->panel(storage_, size_, size_);
    algebra_->take_lower(root, covariance, {0, 0, size_, size_});
    algebra_->factor(root, size_, size_);
    points_.reshape(states_, count);
    for (int k = 0; k < 2 * size_; ++k) {
      const double reach = (k % 2 == 0 ? 1 : -1) * std::sqrt(squared_reach);
      combine(points_, 0, centres, 1, states_, count);
      for (int i = k / 2; i < size_; ++i) {
        const View row = points_.at(i, 0);
        const double* const entry = root.entry(i, k / 2);
        if (Algebra::kPacked) {
          combine(row, 1, {entry, 0}, reach, 1, count);
        } else {
          const double offset = reach * *entry;
          kernels().combine(row, 0, row, 1, &offset, 1, count);
        }
      }
      visit(ConstView(points_), 0.5 / squared_reach, false);
    }
  }

 private:
  Algebra* algebra_;
  int states_;
  int size_;
  Matrix storage_;
  Matrix points_;
};

}  // namespace nestedsmoother
