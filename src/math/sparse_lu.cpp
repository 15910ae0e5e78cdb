#include "math/sparse_lu.h"

#include <map>
#include <set>

namespace nestedsmoother {

// It always eliminates a variable with the fewest links left, which keeps the factors sparse.
SparseLu::SparseLu(int size, const std::vector<Entry>& pattern) : size_(size), places_(size) {
  std::vector<std::map<int, int>> rows(size);  // from a column to its place, off the diagonal
  std::vector<std::set<int>> columns(size);
  const auto place = [&](int row, int column) {
    if (row == column) return row;
    columns[column].insert(row);
    const auto [found, is_new] = rows[row].emplace(column, places_);
    if (is_new) ++places_;
    return found->second;
  };
  for (const auto [row, column] : pattern) place_of_entry_.push_back(place(row, column));

  std::vector<bool> eliminated(size, false);
  RowProgram backwards;
  for (int count = 0; count < size; ++count) {
    stop_if_thread_cancelled();
    const auto fill = [&](int i) { return rows[i].size() * columns[i].size(); };
    int pivot = -1;
    for (int i = 0; i < size; ++i) {
      if (!eliminated[i] && (pivot < 0 || fill(i) < fill(pivot))) pivot = i;
    }
    eliminated[pivot] = true;
    factoring_.push_back({pivot, 0, 0, 1, RowOperation::kInvert});
    backwards.push_back({pivot, pivot, 0, 1, RowOperation::kScale});
    for (const auto [column, upper] : rows[pivot]) {
      backwards.push_back({pivot, upper, column, -1});
      columns[column].erase(pivot);
    }
    for (const int row : columns[pivot]) {
      const int lower = rows[row].extract(pivot).mapped();
      factoring_.push_back({lower, pivot, 0, 1, RowOperation::kScale});
      solving_.push_back({row, lower, pivot, -1});
      for (const auto [column, upper] : rows[pivot]) {
        factoring_.push_back({place(row, column), lower, upper, -1});
      }
    }
  }
  solving_.insert(solving_.end(), backwards.rbegin(), backwards.rend());
}

void SparseLu::factor(double shift, const Matrix& entries) {
  const int lanes = entries.columns();
  factors_.reset(places_, lanes);
  fill_block(factors_, shift, size_, lanes);
  for (int k = 0; k < entries.rows(); ++k) {
    combine(factors_.at(place_of_entry_[k], 0), 1, entries.at(k, 0), -1, 1, lanes);
  }
  run_program(factoring_, {factors_, factors_, factors_, lanes});
}

}  // namespace nestedsmoother
