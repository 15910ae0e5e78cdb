// Solves (shift I - J) x = b for a sparse J with other values in each lane. The order of
// elimination is fixed by the pattern, without pivoting, so that all the lanes share it.
#pragma once

#include "math/sparse_map.h"

namespace nestedsmoother {

class SparseLu {
 public:
  SparseLu(int size, const std::vector<Entry>& pattern);

  // `entries` has a row for each entry of the pattern.
  void factor(double shift, const Matrix& entries);
  // In place, for that many blocks: see RowOperands.
  void solve(View right, int blocks) const {
    run_program(solving_, {right, factors_, right, factors_.columns(), blocks});
  }
  ConstView inverse_pivots() const { return factors_; }

 private:
  int size_;
  int places_ = 0;  // of the factors, whose diagonal comes first
  std::vector<int> place_of_entry_;
  RowProgram factoring_;
  RowProgram solving_;
  Matrix factors_;
};

}  // namespace nestedsmoother
