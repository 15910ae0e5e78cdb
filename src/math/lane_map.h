// A sparse map with other values in each lane, for symmetric matrices of packs.
#pragma once

#include "math/sparse_map.h"

namespace nestedsmoother {

class LaneMap : private SparseMap {
 public:
  using SparseMap::Term;

  LaneMap() = default;
  LaneMap(int rows, int columns, const std::vector<Term>& terms);

  // As SparseMap::fill(), with a pack in each row of the table.
  void fill(ConstView table, double scale, int first, int count);
  void congruence(double* out, const double* in);
  LaneSparse view() const;

 private:
  Matrix packs_;
  Matrix strip_;
  std::vector<int> offsets_;
  std::vector<int> columns_by_first_use_;
  std::vector<int> columns_used_;
};

}  // namespace nestedsmoother
