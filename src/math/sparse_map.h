// A sparse linear map whose pattern is fixed and whose values are refilled at every use.
#pragma once

#include <vector>

#include "math/kernels.h"

namespace nestedsmoother {

struct Entry {
  int row;
  int column;
};

class SparseMap {
 public:
  // Takes its value from row `source` of a table, or is constant if source is negative.
  struct Term {
    Entry entry;
    int source;
  };

  SparseMap() = default;
  // Terms at one place add up.
  SparseMap(int rows, int columns, const std::vector<Term>& terms);

  // Sets every constant term to one, and every other term to zero.
  void clear() { std::copy(constants_.begin(), constants_.end(), values_.begin()); }
  // Adds scale times the table's values, for the terms whose sources lie in [first, last).
  void add(ConstView table, double scale, int first, int last);

  SparseView view() const {
    return {rows_, columns_, row_start_.data(), column_.data(), values_.data(), first_row_.data()};
  }

 private:
  int rows_ = 0;
  int columns_ = 0;
  std::vector<int> row_start_;
  std::vector<int> column_;
  std::vector<int> first_row_;
  std::vector<int> place_of_source_;
  std::vector<double> constants_;
  std::vector<double> values_;
};

}  // namespace nestedsmoother
