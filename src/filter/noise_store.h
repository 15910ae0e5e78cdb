// Where every particle has the same noise, drawing it costs more than the solver does. So a worker
// keeps what it drew for one particle, as far as memory allows.
#pragma once

#include <vector>

#include "math/random.h"

namespace nestedsmoother {

class NoiseStore {
 public:
  // `rows` draws for each member and slow step, in blocks of `block` members. Holds `capacity`.
  NoiseStore(int rows, int block, std::size_t capacity)
      : rows_(rows),
        block_(block),
        most_entries_(capacity / ((rows + std::size_t{kLanes}) * (block + kLanes))) {}

  // The fast noise of `count` members from `first`, or null if there is no room for it.
  const Matrix* find(const Draws& draws, int first, int count, int members) {
    const std::size_t blocks = (members + block_ - 1) / block_;
    const std::size_t place = draws.step * blocks + first / block_;
    if (rows_ == 0 || place >= most_entries_) return nullptr;
    if (place >= entries_.size()) entries_.resize(place + 1);
    Entry& entry = entries_[place];
    if (entry.first != first || entry.normals.columns() != count || !(entry.draws == draws)) {
      entry.normals.reshape(padded(rows_), count);
      draws.normals(Purpose::kFastNoise, entry.normals, rows_, count, first);
      entry.draws = draws;
      entry.first = first;
    }
    return &entry.normals;
  }

 private:
  struct Entry {
    Draws draws;
    int first = -1;
    Matrix normals;
  };

  int rows_;
  int block_;
  std::size_t most_entries_;
  std::vector<Entry> entries_;
};

}  // namespace nestedsmoother
