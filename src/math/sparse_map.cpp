#include "math/sparse_map.h"

#include <numeric>
#include <tuple>

namespace nestedsmoother {
namespace {

int leading_identity_rows(const std::vector<Term>& sorted, int rows) {
  for (int i = 0; i < length(sorted); ++i) {
    const Entry entry = sorted[i].entry;
    if (entry.row != i || entry.column != i || sorted[i].source >= 0) return std::min(i, entry.row);
  }
  return std::min(rows, length(sorted));
}

}  // namespace

CompressedRows::CompressedRows(MapPattern pattern)
    : rows_(pattern.rows),
      columns_(pattern.columns),
      row_start_(padded(rows_) + 1, 0),
      values_{0, 1} {
  std::vector<Term>& terms = pattern.terms;
  std::sort(terms.begin(), terms.end(), [](const Term& a, const Term& b) {
    return std::tie(a.entry.row, a.entry.column, a.source) <
           std::tie(b.entry.row, b.entry.column, b.source);
  });
  Entry previous{-1, -1};
  int base = kZero;
  for (const auto& [entry, source, group] : terms) {
    if (entry.row != previous.row || entry.column != previous.column) {
      column_.push_back(entry.column);
      values_.push_back(0);
      ++row_start_[entry.row + 1];
      previous = entry;
      base = kZero;
    }
    if (source < 0) {
      values_.back() = 1;
      base = kOne;
      continue;
    }
    if (group >= length(links_)) links_.resize(group + 1);
    links_[group].push_back({length(values_) - 1, base, source});
    base = length(values_) - 1;
  }
  std::partial_sum(row_start_.begin(), row_start_.end(), row_start_.begin());
  identity_rows_ = leading_identity_rows(terms, rows_);
}

SparseMap::SparseMap(const MapPattern& pattern) : CompressedRows(pattern) {
  const int width = kernels().width;
  identity_rows_ -= identity_rows_ % width;
  for (int j = 0; j < std::max(rows_, columns_); j += width) every_tile_.push_back(j);
  std::vector<bool> seen(every_tile_.size(), false);
  for (int row = 0; row < rows_; row += width) {
    for (int entry = row_start_[row]; entry < row_start_[row + width]; ++entry) {
      const int tile = column_[entry] / width;
      if (!seen[tile]) tiles_by_first_use_.push_back(tile * width);
      seen[tile] = true;
    }
    tiles_used_.push_back(length(tiles_by_first_use_));
  }
}

void SparseMap::fill(int group, ConstView table, double scale) {
  if (group >= length(links_)) return;
  double* const values = values_.data();
  for (const Link link : links_[group]) {
    values[link.place] = values[link.base] + scale * table[link.source][0];
  }
}

void SparseMap::subtract(View out, ConstView vectors, int members) const {
  for (int row = 0; row < rows_; ++row) {
    for (int entry = row_start_[row]; entry < row_start_[row + 1]; ++entry) {
      kernels().combine(out.at(row, 0), 1, vectors.at(column_[entry], 0),
                        -values_[kReserved + entry], nullptr, 1, members);
    }
  }
}

void SparseMap::variances(View out, ConstView in) const {
  const double* const values = values_.data() + kReserved;
  for (int row = 0; row < rows_; ++row) {
    double sum = 0;
    for (int a = row_start_[row]; a < row_start_[row + 1]; ++a) {
      for (int b = row_start_[row]; b < row_start_[row + 1]; ++b) {
        sum += values[a] * values[b] * in[column_[a]][column_[b]];
      }
    }
    out[row][0] = sum;
  }
}

SparseView SparseMap::view() const {
  return {rows_,
          columns_,
          row_start_.data(),
          column_.data(),
          values_.data() + kReserved,
          every_tile_.data(),
          tiles_by_first_use_.data(),
          tiles_used_.data(),
          identity_rows_};
}

void SparseMap::congruence(View out, ConstView in, Matrix& scratch) const {
  scratch.reshape(padded(columns_) + kLanes, std::max(rows_, columns_));
  kernels().congruence(out, view(), in, scratch);
}

}  // namespace nestedsmoother
