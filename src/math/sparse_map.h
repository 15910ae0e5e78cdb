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
  // Takes its value from place `source` of a table, or is one if source is negative.
  struct Term {
    Entry entry;
    int source;
  };

  SparseMap() = default;
  // Terms at one place add up. The map suits the instruction set that is in use now.
  SparseMap(int rows, int columns, const std::vector<Term>& terms);

  // Gives the terms with sources in [first, first + count) the values scale * table[k][0].
  // Terms at one place must be filled together.
  void fill(ConstView table, double scale, int first, int count);

  // out = map * in * map', exactly symmetric. out may be in.
  void congruence(View out, ConstView in, Matrix& scratch) const;
  // out = map * in, for a square `in`.
  void multiply(View out, ConstView in) const { kernels().sparse_multiply(out, view(), in); }

 protected:
  enum ReservedPlace { kZero, kOne, kUnused, kReserved };

  // values_[place] = values_[base] + the source's value.
  struct Link {
    int place;
    int base;
  };

  void plan_tiles();
  SparseView view() const;

  int rows_ = 0;
  int columns_ = 0;
  int identity_rows_ = 0;
  std::vector<int> row_start_;
  std::vector<int> column_;
  std::vector<int> every_tile_;
  std::vector<int> tiles_by_first_use_;
  std::vector<int> tiles_used_;
  std::vector<Link> links_;
  std::vector<double> values_;  // after a zero, a one and a place for unused sources
};

}  // namespace nestedsmoother
