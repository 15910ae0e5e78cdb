// Small matrices with other numbers in each lane, for algebra that reads like the scalar kind.
#pragma once

#include <vector>

#include "math/eigen.h"
#include "math/matrix.h"

namespace nestedsmoother {

using Lanes = Eigen::Array<double, kLanes, 1>;
using LaneFlags = Eigen::Array<bool, kLanes, 1>;

// A run of lanes within a row of a Matrix.
inline Eigen::Map<Lanes> lanes_at(double* first) { return Eigen::Map<Lanes>(first); }
inline Eigen::Map<const Lanes> lanes_at(const double* first) {
  return Eigen::Map<const Lanes>(first);
}

// Row by row. A vector has one column.
class LaneMatrix {
 public:
  // Leaves any values in the entries.
  void reshape(int rows, int columns = 1) {
    rows_ = rows;
    columns_ = columns;
    if (entries_.size() < count()) grow();
  }
  void reset(int rows, int columns = 1) {
    reshape(rows, columns);
    for (std::size_t k = 0; k < count(); ++k) entries_[k].setZero();
  }

  int rows() const { return rows_; }
  int columns() const { return columns_; }
  Lanes& operator[](int index) { return entries_[index]; }
  const Lanes& operator[](int index) const { return entries_[index]; }
  Lanes& operator()(int row, int column) { return entries_[row * columns_ + column]; }
  const Lanes& operator()(int row, int column) const { return entries_[row * columns_ + column]; }
  // Null if it is empty.
  const double* data() const { return count() == 0 ? nullptr : entries_.front().data(); }

  // Zero in each lane that is finite throughout, and NaN in the others.
  Lanes probe() const {
    Lanes sum = Lanes::Zero();
    for (std::size_t k = 0; k < count(); ++k) sum += 0 * entries_[k];
    return sum;
  }
  void clear_lanes(const LaneFlags& lanes) {
    for (std::size_t k = 0; k < count(); ++k) entries_[k] = lanes.select(0, entries_[k]);
  }

 private:
  std::size_t count() const { return static_cast<std::size_t>(rows_) * columns_; }
  [[gnu::noinline]] void grow() { entries_.resize(count(), Lanes::Zero()); }

  int rows_ = 0;
  int columns_ = 0;
  std::vector<Lanes> entries_;
};

// out = left * right.
inline void multiply(LaneMatrix& out, const LaneMatrix& left, const LaneMatrix& right) {
  out.reshape(left.rows(), right.columns());
  for (int i = 0; i < out.rows(); ++i) {
    for (int j = 0; j < out.columns(); ++j) {
      Lanes sum = Lanes::Zero();
      for (int k = 0; k < right.rows(); ++k) sum += left(i, k) * right(k, j);
      out(i, j) = sum;
    }
  }
}

// out = left' * right.
inline void multiply_transposed(LaneMatrix& out, const LaneMatrix& left, const LaneMatrix& right) {
  out.reshape(left.columns(), right.columns());
  for (int i = 0; i < out.rows(); ++i) {
    for (int j = 0; j < out.columns(); ++j) {
      Lanes sum = Lanes::Zero();
      for (int k = 0; k < right.rows(); ++k) sum += left(k, i) * right(k, j);
      out(i, j) = sum;
    }
  }
}

// out = left * right', for a result that is known to be symmetric.
inline void multiply_to_symmetric(LaneMatrix& out, const LaneMatrix& left,
                                  const LaneMatrix& right) {
  out.reshape(left.rows(), left.rows());
  for (int i = 0; i < out.rows(); ++i) {
    for (int j = 0; j <= i; ++j) {
      Lanes sum = Lanes::Zero();
      for (int k = 0; k < left.columns(); ++k) sum += left(i, k) * right(j, k);
      out(i, j) = out(j, i) = sum;
    }
  }
}

// The lower triangular L with L L' equal to a symmetric matrix.
struct LaneRoot {
  LaneMatrix lower;
  LaneMatrix inverse_pivots;

  // The square of pivot i is raised to least(i), so that a singular matrix has a root too.
  template <typename Least>
  void factor(const LaneMatrix& matrix, const Least& least) {
    const int size = matrix.rows();
    lower.reset(size, size);
    inverse_pivots.reshape(size);
    for (int i = 0; i < size; ++i) {
      for (int j = 0; j <= i; ++j) {
        Lanes rest = matrix(i, j);
        for (int k = 0; k < j; ++k) rest -= lower(i, k) * lower(j, k);
        lower(i, j) = j < i ? Lanes(rest * inverse_pivots[j]) : Lanes(rest.max(least(i)).sqrt());
      }
      inverse_pivots[i] = lower(i, i).inverse();
    }
  }

  // right = inverse(L) * right.
  void solve(LaneMatrix& right) const {
    for (int i = 0; i < right.rows(); ++i) {
      for (int j = 0; j < right.columns(); ++j) {
        Lanes rest = right(i, j);
        for (int k = 0; k < i; ++k) rest -= lower(i, k) * right(k, j);
        right(i, j) = rest * inverse_pivots[i];
      }
    }
  }

  // left = left * inverse(L). A vector counts as a row.
  void divide(LaneMatrix& left) const {
    const int size = lower.rows();
    for (int first = 0; first < left.rows() * left.columns(); first += size) {
      for (int j = size - 1; j >= 0; --j) {
        Lanes rest = left[first + j];
        for (int k = j + 1; k < size; ++k) rest -= left[first + k] * lower(k, j);
        left[first + j] = rest * inverse_pivots[j];
      }
    }
  }
};

}  // namespace nestedsmoother
