// The covariances about an ensemble's members: none, one that they share, or one each.
#pragma once

#include <vector>

#include "math/weights.h"

namespace nestedsmoother {

class Covariances {
 public:
  void reset(int count, int size);

  int count() const { return count_; }
  int size() const { return size_; }
  bool shared() const { return count_ <= 1; }

  // The shared one.
  Matrix& matrix() { return values_; }
  const Matrix& matrix() const { return values_; }
  // The packs of the kLanes members from `first`, if they have one each.
  double* packs(int first) { return values_[0] + offset(first); }
  const double* packs(int first) const { return values_[0] + offset(first); }

  void read(int member, Matrix& to) const;
  void write(int member, ConstView from);
  // Of one state, for every member.
  void set_variances(int state, double variance);
  // Needs ancestors that keep their own slots.
  void copy_members(const std::vector<int>& ancestors);
  void add_mean_variances(const Weights& weights, double* variances, int count) const;
  void mean(const Weights& weights, Matrix& to, Matrix& scratch) const;

 private:
  std::ptrdiff_t offset(int member) const {
    return member / kLanes * kLanes * triangle(size_) + member % kLanes;
  }

  int count_ = 0;
  int size_ = 0;
  Matrix values_;
};

// packs -= gain * gain', from `base`. As downdate(), it clears a variance that rounds below zero.
void downdate_packs(double* packs, const double* base, ConstView gain, int size, int depth);

}  // namespace nestedsmoother
