#include "gaussian/covariances.h"

#include <numeric>

#include "gaussian/pack.h"

namespace nestedsmoother {

void Covariances::reset(int members, int size, int width) {
  width_ = size == 0 ? 1 : width;
  size_ = size;
  count_ = size == 0 ? 0 : shared() ? 1 : members;
  blocks_.resize(shared() ? 1 : (members + width - 1) / width);
  for (Matrix& block : blocks_) {
    block.reset(shared() ? size : static_cast<int>(triangle(size)), shared() ? size : width);
  }
}

void Covariances::read(int member, Matrix& to) const {
  to.reshape(size_, size_);
  if (shared()) return copy_block(to, blocks_[0], size_, size_);
  for (int i = 0; i < size_; ++i) {
    for (int j = 0; j <= i; ++j) to[i][j] = to[j][i] = entry(member, i, j);
  }
}

void Covariances::copy(int member, const Covariances& from, int source) {
  if (!shared() && !from.shared()) {
    return copy_block(blocks_[member / width_].at(0, member % width_),
                      from.blocks_[source / from.width_].at(0, source % from.width_),
                      static_cast<int>(triangle(size_)), 1);
  }
  for (int i = 0; i < size_; ++i) {
    for (int j = 0; j <= i; ++j) set_entry(member, i, j, from.entry(source, i, j));
  }
}

void Covariances::add_mean_variances(const Weights& weights, double* variances) const {
  for (int i = 0; i < size_; ++i) {
    if (shared()) variances[i] += entry(0, i, i);
    for (int first = 0; first < count_ && !shared(); first += width_) {
      const double* const own = blocks_[first / width_][place(i, i)];
      for (int j = first; j < std::min(first + width_, count_); ++j) {
        if (weights[j] > 0) variances[i] += weights[j] * own[j - first];
      }
    }
  }
}

const Matrix& Covariances::mean(const Weights& weights, Matrix& mean, Matrix& scratch) const {
  if (shared()) return blocks_[0];
  const Pack pack(width_);
  scratch.reset(static_cast<int>(triangle(size_)), width_);
  for (int first = 0; first < count_; first += width_) {
    pack.add_weighted(scratch, blocks_[first / width_][0], weights.data() + first, scratch.rows());
  }
  mean.reshape(size_, size_);
  for (int i = 0; i < size_; ++i) {
    for (int j = 0; j <= i; ++j) {
      const double* const lanes = scratch[place(i, j)];
      mean[i][j] = mean[j][i] = std::accumulate(lanes, lanes + width_, 0.0);
    }
  }
  return mean;
}

}  // namespace nestedsmoother
