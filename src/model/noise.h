// The correlation of one source of noise. Its sds come apart, as they may depend on parameters.
#pragma once

#include <vector>

#include "math/kernels.h"

namespace nestedsmoother {

class Correlation {
 public:
  Correlation() = default;  // independent
  explicit Correlation(const Matrix& matrix) : matrix_(matrix), upper_(matrix) {
    kernels().factor(upper_, upper_.rows(), upper_.rows());
  }

  bool independent() const { return matrix_.rows() == 0; }

  // covariance += length * D R D, for the sds D of all `size` components.
  void add_to(View covariance, const double* sd, int size, double length) const {
    add(
        sd, size, length, [](int i) { return i; },
        [&](int i, int j, double value) { covariance[i][j] += value; });
  }
  void add_to(View covariance, const double* sd, const std::vector<int>& chosen) const {
    add(
        sd, nestedsmoother::length(chosen), 1.0, [&](int i) { return chosen[i]; },
        [&](int i, int j, double value) { covariance[i][j] += value; });
  }
  // The same in every lane, for the block that starts at row `first`.
  void add_to_packs(double* packs, int first, const double* sd, int size, double length) const {
    add(
        sd, size, length, [](int i) { return i; },
        [&](int i, int j, double value) {
          double* const pack = packs + pack_offset(first + i, first + j);
          for (int lane = 0; lane < kLanes && j <= i; ++lane) pack[lane] += value;
        });
  }

  // Independent standard normal rows in, correlated ones out.
  ConstView correlate(ConstView normals, int members, Matrix& scratch) const {
    if (independent()) return normals;
    const int size = upper_.rows();
    scratch.reshape(size, members);
    kernels().multiply(scratch, transposed(upper_), normals, {size, members, size});
    return scratch;
  }

 private:
  template <typename Component, typename Add>
  void add(const double* sd, int size, double length, Component component, Add add_entry) const {
    for (int i = 0; i < size; ++i) {
      const int a = component(i);
      add_entry(i, i, length * (sd[a] * sd[a]));
      for (int j = 0; j < size && !independent(); ++j) {
        const int b = component(j);
        if (j != i) add_entry(i, j, length * (sd[a] * sd[b]) * matrix_[a][b]);
      }
    }
  }

  Matrix matrix_;
  Matrix upper_;
};

}  // namespace nestedsmoother
