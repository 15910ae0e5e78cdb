#include "math/lane_map.h"

namespace nestedsmoother {

LaneMap::LaneMap(int rows, int columns, const std::vector<Term>& terms)
    : SparseMap(rows, columns, terms),
      packs_(length(values_), kLanes),
      strip_(columns * kLaneStrip, kLanes) {
  for (int k = 0; k < packs_.rows(); ++k) std::fill_n(packs_[k], kLanes, values_[k]);
  for (int i = 0; i < columns; ++i) {
    for (int j = 0; j < columns; ++j) offsets_.push_back(static_cast<int>(pack_offset(i, j)));
  }
  std::vector<bool> seen(columns, false);
  for (int row = 0; row < rows; ++row) {
    for (int entry = row_start_[row]; entry < row_start_[row + 1]; ++entry) {
      if (!seen[column_[entry]]) columns_by_first_use_.push_back(column_[entry]);
      seen[column_[entry]] = true;
    }
    columns_used_.push_back(length(columns_by_first_use_));
  }
}

void LaneMap::fill(ConstView table, double scale, int first, int count) {
  const auto add_scaled = kernels().lanes.add_scaled;
  for (int k = 0; k < std::min(count, length(links_) - first); ++k) {
    const Link link = links_[first + k];
    if (link.place != kUnused)
      add_scaled(packs_[link.place], packs_[link.base], table[k], scale, 1);
  }
}

void LaneMap::congruence(double* out, const double* in) {
  kernels().lanes.congruence(out, view(), in, strip_[0]);
}

LaneSparse LaneMap::view() const {
  return {rows_,
          columns_,
          row_start_.data(),
          column_.data(),
          packs_[kReserved],
          offsets_.data(),
          columns_by_first_use_.data(),
          columns_used_.data()};
}

}  // namespace nestedsmoother
