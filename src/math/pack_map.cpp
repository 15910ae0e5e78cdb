#include "math/pack_map.h"

namespace nestedsmoother {

PackMap::PackMap(const MapPattern& pattern, const PackKernels& run, int width)
    : CompressedRows(pattern), run_(&run), lanes_(length(values_), width) {
  for (int k = 0; k < lanes_.rows(); ++k) std::fill_n(lanes_[k], width, values_[k]);
  std::vector<bool> seen(columns_, false);
  for (int row = 0; row < rows_; ++row) {
    for (int entry = row_start_[row]; entry < row_start_[row + 1]; ++entry) {
      if (!seen[column_[entry]]) columns_by_first_use_.push_back(column_[entry]);
      seen[column_[entry]] = true;
    }
    columns_used_.push_back(length(columns_by_first_use_));
  }
}

void PackMap::fill(int group, ConstView table, double scale) {
  if (group >= length(links_)) return;
  const int width = lanes_.columns();
  run_->fill({width, Matrix::stride_for(width), {}}, lanes_[0], links_[group].data(),
             length(links_[group]), table, scale);
}

PackSparse PackMap::view() const {
  return {rows_,
          columns_,
          row_start_.data(),
          column_.data(),
          lanes_[kReserved],
          columns_by_first_use_.data(),
          columns_used_.data()};
}

}  // namespace nestedsmoother
