// The past of some members, kept for fixed-lag smoothing: a block of rows for each of the last
// `lag` times.
//
// A block's rows are resampled and shifted with the members, which is smoothing by ancestry under a
// particle filter and the ensemble Kalman smoother under an EnKF. States that lie in a Gaussian
// have the backward kernel of Rauch, Tung and Striebel: given their values g at the next time, they
// are normal with mean (their rows) + gain * g, and the block's covariance. The members share the
// kernels, or in a pack each has its own.
#pragma once

#include <vector>

#include "gaussian/algebra.h"

namespace nestedsmoother {

struct LagShape {
  int lag = 0;
  int states = 0;
  int first_state = 0;  // those before it are not smoothed
  int gaussian = 0;     // of the filter

  int block_rows() const { return states - first_state; }
  int kernel_size() const { return first_state == 0 ? gaussian : 0; }
};

struct LaggedStates {
  LagShape shape;
  int width = 1;     // of an entry of a kernel
  double count = 0;  // of blocks, ever
  Matrix rows;       // the states as the last step began, then a ring of blocks
  // Row by row, without padding: the covariance as the last step began, and then a gain and a
  // covariance for each block.
  std::vector<double> matrices;

  void reset(const LagShape& new_shape, int members, int new_width, double blocks = 0) {
    shape = new_shape;
    width = new_width;
    count = blocks;
    if (!kept()) return;
    rows.reset(shape.states + depth() * shape.block_rows(), members);
    matrices.assign(entries() * width, 0.0);
  }
  // Makes room for a block of age one.
  void add_block() {
    ++count;
    rows.reshape(shape.states + depth() * shape.block_rows(), rows.columns());
    matrices.resize(entries() * width);
  }

  bool kept() const { return shape.lag > 0; }
  int depth() const { return static_cast<int>(std::min<double>(count, shape.lag)); }
  std::ptrdiff_t step_start_entries() const {
    return std::ptrdiff_t{shape.gaussian} * shape.gaussian;
  }
  std::ptrdiff_t entries() const { return step_start_entries() + 2 * kernel_area() * depth(); }

  View block(int age) { return rows.at(shape.states + slot(age) * shape.block_rows(), 0); }
  ConstView block(int age) const {
    return rows.at(shape.states + slot(age) * shape.block_rows(), 0);
  }
  // Members that descend from one ancestor hold the very same numbers, and so this same sum. Others
  // may meet in whole numbers, or conserve a total, so it has uneven weights and older blocks.
  double mark(int age, int member) const {
    constexpr int kMostBlocks = 12;
    double sum = 0;
    for (int older = age; older <= std::max(age, std::min(age + kMostBlocks, depth())); ++older) {
      const ConstView states = block(older);
      for (int i = 0; i < shape.block_rows(); ++i) sum = sum * 0.9876543 + states[i][member];
    }
    return sum;
  }
  Panel step_start_covariance() const { return square(0, shape.gaussian); }
  Panel gain(int age) const {
    return square(step_start_entries() + 2 * kernel_area() * slot(age), shape.kernel_size());
  }
  Panel covariance(int age) const { return gain(age).at(shape.kernel_size(), 0); }

 private:
  int slot(int age) const {
    return static_cast<int>((static_cast<long long>(count) - age) % shape.lag);
  }
  std::ptrdiff_t kernel_area() const {
    return std::ptrdiff_t{shape.kernel_size()} * shape.kernel_size();
  }
  // A Panel has no constant form.
  Panel square(std::ptrdiff_t first, std::ptrdiff_t size) const {
    return {const_cast<double*>(matrices.data()) + first * width, size * width, width};
  }
};

}  // namespace nestedsmoother
