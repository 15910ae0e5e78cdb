// The engine's matrices, as Eigen reads and writes them.
#pragma once

#include <type_traits>

#include "math/eigen.h"
#include "math/matrix.h"

namespace nestedsmoother {

template <typename AnyMatrix>
auto as_eigen(AnyMatrix& matrix) {
  using Plain = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
  using Mapped = std::conditional_t<std::is_const_v<AnyMatrix>, const Plain, Plain>;
  return Eigen::Map<Mapped, 0, Eigen::OuterStride<>>(
      matrix[0], matrix.rows(), matrix.columns(),
      Eigen::OuterStride<>(Matrix::stride_for(matrix.columns())));
}

}  // namespace nestedsmoother
