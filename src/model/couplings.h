// Distances between states, as the fewest couplings that lead from one to another. Two states are
// coupled if the drift or the jump of one reads the other, or if they share or correlate noise.
#pragma once

#include <vector>

#include "model/model.h"

namespace nestedsmoother {

class Couplings {
 public:
  struct Reached {
    int state;
    int distance;
  };

  explicit Couplings(const Model& model);

  // The states within `radius` of those that a series reads, nearest first. The result lasts until
  // the next call.
  const std::vector<Reached>& around(int series, int radius);
  const std::vector<int>& read_by(int signal) const { return read_[signal]; }
  const std::vector<int>& readers_of(int state) const { return readers_[state]; }

 private:
  void link(int a, int b);

  const Model* model_;
  std::vector<std::vector<int>> linked_;
  std::vector<std::vector<int>> read_;
  std::vector<std::vector<int>> readers_;
  std::vector<bool> is_reached_;
  std::vector<Reached> reached_;
};

}  // namespace nestedsmoother
