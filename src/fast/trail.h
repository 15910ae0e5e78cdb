// An ensemble's past, kept for smoothing: a block of rows for each of the last `lag` times.
//
// A block's rows are resampled and shifted with the members, which is smoothing by ancestry under a
// particle filter and the ensemble Kalman smoother under an EnKF. States that lie in a Gaussian
// follow Rauch, Tung and Striebel: given their values g at the next time, they are normal with
// mean (their rows) + gain * g, and the block's covariance.
#pragma once

#include <vector>

#include "math/matrix.h"

namespace nestedsmoother {

struct TrailShape {
  int lag = 0;
  int states = 0;
  int first_state = 0;  // those before it are not smoothed
  int gaussian = 0;     // of the filter

  int block_rows() const { return states - first_state; }
  int kernel_size() const { return first_state == 0 ? gaussian : 0; }
};

struct Trail {
  TrailShape shape;
  double pushed = 0;  // blocks, ever
  Matrix rows;        // the states as the last slow step began, then a ring of blocks
  Matrix start_covariance;
  std::vector<double> kernels;  // a gain and a covariance for each block, without padding

  void reset(const TrailShape& new_shape, int members, double blocks = 0) {
    shape = new_shape;
    pushed = blocks;
    if (!kept()) return;
    rows.reset(shape.states + depth() * shape.block_rows(), members);
    start_covariance.reset(shape.gaussian, shape.gaussian);
    kernels.assign(2 * kernel_area() * depth(), 0.0);
  }
  // Makes room for a block of age one.
  void push() {
    ++pushed;
    rows.reshape(shape.states + depth() * shape.block_rows(), rows.columns());
    kernels.resize(2 * kernel_area() * depth());
  }

  bool kept() const { return shape.lag > 0; }
  int depth() const { return static_cast<int>(std::min<double>(pushed, shape.lag)); }
  View block(int age) { return rows.at(shape.states + slot(age) * shape.block_rows(), 0); }
  ConstView block(int age) const {
    return rows.at(shape.states + slot(age) * shape.block_rows(), 0);
  }
  View gain(int age) {
    return {kernels.data() + 2 * kernel_area() * slot(age), shape.kernel_size()};
  }
  ConstView gain(int age) const {
    return {kernels.data() + 2 * kernel_area() * slot(age), shape.kernel_size()};
  }
  View covariance(int age) { return gain(age).at(shape.kernel_size(), 0); }
  ConstView covariance(int age) const { return gain(age).at(shape.kernel_size(), 0); }

 private:
  int slot(int age) const {
    return static_cast<int>((static_cast<long long>(pushed) - age) % shape.lag);
  }
  std::ptrdiff_t kernel_area() const {
    return std::ptrdiff_t{shape.kernel_size()} * shape.kernel_size();
  }
};

}  // namespace nestedsmoother
