#include "fast/covariances.h"

#include <numeric>

namespace nestedsmoother {

void Covariances::reset(int count, int size) {
  count_ = size == 0 ? 0 : count;
  size_ = size;
  if (shared()) {
    values_.reset(size, size);
  } else {
    values_.reset(static_cast<int>(padded(count) / kLanes * triangle(size)), kLanes);
  }
}

void Covariances::read(int member, Matrix& to) const {
  to.reshape(size_, size_);
  if (shared()) return copy_block(to, values_, size_, size_);
  const double* from = packs(member);
  for (int i = 0; i < size_; ++i) {
    for (int j = 0; j <= i; ++j, from += kLanes) to[i][j] = to[j][i] = *from;
  }
}

void Covariances::write(int member, ConstView from) {
  if (shared()) return copy_block(values_, from, size_, size_);
  double* to = packs(member);
  for (int i = 0; i < size_; ++i) {
    for (int j = 0; j <= i; ++j, to += kLanes) *to = from[i][j];
  }
}

void Covariances::set_variances(int state, double variance) {
  if (shared()) values_[state][state] = variance;
  for (int j = 0; j < count_ && !shared(); ++j) packs(j)[pack_offset(state, state)] = variance;
}

void Covariances::copy_members(const std::vector<int>& ancestors) {
  for (int slot = 0; slot < count_ && !shared(); ++slot) {
    if (ancestors[slot] == slot) continue;
    copy_block({packs(slot), kLanes}, {packs(ancestors[slot]), kLanes},
               static_cast<int>(triangle(size_)), 1);
  }
}

void Covariances::add_mean_variances(const Weights& weights, double* variances, int count) const {
  for (int i = 0; i < std::min(count, size_); ++i) {
    if (shared()) {
      variances[i] += values_[i][i];
      continue;
    }
    for (int j = 0; j < count_; ++j) {
      if (weights[j] > 0) variances[i] += weights[j] * packs(j)[pack_offset(i, i)];
    }
  }
}

void Covariances::mean(const Weights& weights, Matrix& to, Matrix& scratch) const {
  scratch.reset(static_cast<int>(triangle(size_)), kLanes);
  for (int first = 0; first < count_; first += kLanes) {
    double own[kLanes] = {};
    std::copy_n(weights.data() + first, std::min(kLanes, count_ - first), own);
    kernels().lanes.add_weighted(scratch[0], packs(first), own, triangle(size_));
  }
  to.reshape(size_, size_);
  const double* from = scratch[0];
  for (int i = 0; i < size_; ++i) {
    for (int j = 0; j <= i; ++j, from += kLanes) {
      to[i][j] = to[j][i] = std::accumulate(from, from + kLanes, 0.0);
    }
  }
}

void downdate_packs(double* packs, const double* base, ConstView gain, int size, int depth) {
  kernels().lanes.gram({packs, base, gain, size, depth, -1.0});
  for (int i = 0; i < size; ++i) {
    const double* const variances = packs + pack_offset(i, i);
    for (int lane = 0; lane < kLanes; ++lane) {
      if (!(variances[lane] < 0)) continue;
      for (int j = 0; j < size; ++j) packs[pack_offset(i, j) + lane] = 0;
    }
  }
}

}  // namespace nestedsmoother
