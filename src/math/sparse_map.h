// A sparse linear map whose pattern is fixed and whose values are refilled at every use.
#pragma once

#include <vector>

#include "math/kernels.h"

namespace nestedsmoother {

struct Entry {
  int row;
  int column;
};

// Takes its value from row `source` of a table, or is one if the source is negative. Terms at one
// place add up, and belong to one group. A group is filled at once, from a table of its own.
struct Term {
  Entry entry;
  int source = -1;
  int group = 0;
};

struct MapPattern {
  int rows = 0;
  int columns = 0;
  std::vector<Term> terms;
};

// The compressed rows of a pattern, which one map and a pack of maps have in common.
class CompressedRows {
 public:
  CompressedRows() = default;
  explicit CompressedRows(MapPattern pattern);

  int rows() const { return rows_; }
  int columns() const { return columns_; }

 protected:
  enum ReservedPlace { kZero, kOne, kReserved };

  int rows_ = 0;
  int columns_ = 0;
  int identity_rows_ = 0;  // how many of the first rows are those of the identity
  std::vector<int> row_start_;
  std::vector<int> column_;
  std::vector<std::vector<Link>> links_;  // of each group
  std::vector<double> values_;            // after a zero and a one
};

class SparseMap : public CompressedRows {
 public:
  SparseMap() = default;
  // The map suits the instruction set that is in use now.
  explicit SparseMap(const MapPattern& pattern);

  // Gives a group's terms the values scale * table[source][0].
  void fill(int group, ConstView table, double scale);
  // out = map * in * map', exactly symmetric. out may be in.
  void congruence(View out, ConstView in, Matrix& scratch) const;
  // Its diagonal alone, as a column.
  void variances(View out, ConstView in) const;
  // out = map * in, for a square `in`.
  void multiply(View out, ConstView in) const { kernels().sparse_multiply(out, view(), in); }
  // out -= map * vectors.
  void subtract(View out, ConstView vectors, int members) const;

 private:
  SparseView view() const;

  std::vector<int> every_tile_;
  std::vector<int> tiles_by_first_use_;
  std::vector<int> tiles_used_;
};

}  // namespace nestedsmoother
