// The covariances about some members: none, one that they share, or one each, in packs.
#pragma once

#include <vector>

#include "math/weights.h"

namespace nestedsmoother {

class Covariances {
 public:
  // A width of one means a shared covariance.
  void reset(int members, int size, int width);

  int count() const { return count_; }
  int size() const { return size_; }
  bool shared() const { return width_ == 1; }

  // The shared one, or a pack, as its Algebra keeps it.
  Matrix& block(int index) { return blocks_[index]; }
  const Matrix& block(int index) const { return blocks_[index]; }

  // Of the lower triangle.
  double entry(int member, int i, int j) const {
    return shared() ? blocks_[0][i][j] : blocks_[member / width_][place(i, j)][member % width_];
  }
  void set_entry(int member, int i, int j, double value) {
    if (shared()) {
      blocks_[0][i][j] = blocks_[0][j][i] = value;
    } else {
      blocks_[member / width_][place(i, j)][member % width_] = value;
    }
  }
  void read(int member, Matrix& to) const;
  void copy(int member, const Covariances& from, int source);

  void add_mean_variances(const Weights& weights, double* variances) const;
  // The shared one, or else their weighted mean, which is written to `mean`.
  const Matrix& mean(const Weights& weights, Matrix& mean, Matrix& scratch) const;

 private:
  static int place(int i, int j) { return static_cast<int>(triangle_index(i, j)); }

  int count_ = 0;
  int size_ = 0;
  int width_ = 1;
  std::vector<Matrix> blocks_;
};

}  // namespace nestedsmoother
