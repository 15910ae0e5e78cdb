#include "math/sparse_map.h"

#include <climits>
#include <numeric>
#include <tuple>

namespace nestedsmoother {

SparseMap::SparseMap(int rows, int columns, const std::vector<Term>& terms)
    : rows_(rows),
      columns_(columns),
      row_start_(padded(rows) + 1, 0),
      first_row_(padded(columns) / 2, INT_MAX) {
  std::vector<Term> sorted = terms;
  std::sort(sorted.begin(), sorted.end(), [](const Term& a, const Term& b) {
    return std::tie(a.entry.row, a.entry.column) < std::tie(b.entry.row, b.entry.column);
  });
  Entry previous{-1, -1};
  for (const auto& [entry, source] : sorted) {
    if (entry.row != previous.row || entry.column != previous.column) {
      column_.push_back(entry.column);
      constants_.push_back(0);
      ++row_start_[entry.row + 1];
      first_row_[entry.column / 2] = std::min(first_row_[entry.column / 2], entry.row);
      previous = entry;
    }
    if (source < 0) {
      constants_.back() = 1;
      continue;
    }
    if (source >= length(place_of_source_)) place_of_source_.resize(source + 1, -1);
    place_of_source_[source] = length(column_) - 1;
  }
  std::partial_sum(row_start_.begin(), row_start_.end(), row_start_.begin());
  values_ = constants_;
}

void SparseMap::add(ConstView table, double scale, int first, int last) {
  const int end = std::min(last, length(place_of_source_));
  for (int source = first; source < end; ++source) {
    const int place = place_of_source_[source];
    if (place >= 0) values_[place] += scale * table[source - first][0];
  }
}

}  // namespace nestedsmoother
