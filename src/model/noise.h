// A source of Gaussian noise. Its sds come apart from its correlation, as they may vary.
#pragma once

#include "math/kernels.h"

namespace nestedsmoother {

class Correlation {
 public:
  Correlation() = default;  // independent
  explicit Correlation(const Matrix& matrix) : matrix_(matrix), upper_(matrix) {
    kernels().factor(upper_, upper_.rows(), upper_.rows());
  }

  bool independent() const { return matrix_.rows() == 0; }
  // Of two components that are not independent.
  double between(int a, int b) const { return matrix_[a][b]; }

  // Independent standard normal rows in, correlated ones out.
  ConstView correlate(ConstView normals, int members, Matrix& scratch) const {
    if (independent()) return normals;
    const int size = upper_.rows();
    scratch.reshape(size, members);
    kernels().multiply(scratch, transposed(upper_), normals, {size, members, size});
    return scratch;
  }

 private:
  Matrix matrix_;
  Matrix upper_;
};

struct Noise {
  ConstView sds;  // a component a row, a member a column
  const Correlation* correlation;
};

}  // namespace nestedsmoother
