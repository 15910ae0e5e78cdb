// A sparse map with other values in each lane of a pack.
#pragma once

#include "math/sparse_map.h"

namespace nestedsmoother {

class PackMap : public CompressedRows {
 public:
  PackMap() = default;
  PackMap(const MapPattern& pattern, const PackKernels& run, int width);

  // As SparseMap::fill(), with a run of lanes in each row of the table.
  void fill(int group, ConstView table, double scale);
  PackSparse view() const;
  // How many of the leading variables it leaves as they are, if it keeps the number of them.
  int unchanged() const { return rows_ == columns_ ? identity_rows_ : 0; }

 private:
  const PackKernels* run_ = nullptr;
  Matrix lanes_;
  std::vector<int> columns_by_first_use_;
  std::vector<int> columns_used_;
};

}  // namespace nestedsmoother
