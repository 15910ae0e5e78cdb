// The sparse Jacobian of a scheme's step. Columns that share no row are found together, from one
// direction (Curtis, Powell and Reid 1974, doi:10.1093/imamat/13.1.117), so that a ring of any size
// needs only a few.
#pragma once

#include "solver/scheme.h"

namespace nestedsmoother {

class StepJacobian {
 public:
  StepJacobian(Scheme& scheme, int states, int width)
      : scheme_(&scheme), width_(width), colours_(states) {
    const std::vector<std::vector<int>> moved = find_moved(states);
    std::vector<std::vector<int>> movers(states);
    std::vector<int> taken_for(states + 1, -1);
    for (int column = 0; column < states; ++column) {
      for (const int row : moved[column]) {
        for (const int other : movers[row]) taken_for[colours_[other]] = column;
        movers[row].push_back(column);
      }
      while (taken_for[colours_[column]] == column) ++colours_[column];
      count_ = std::max(count_, colours_[column] + 1);
    }
    for (int row = 0; row < states; ++row) {
      for (const int column : movers[row])
        terms_.push_back({{row, column}, row * count_ + colours_[column]});
    }
  }

  // Followed by so many variables that it leaves alone.
  MapPattern pattern(int carried) const {
    MapPattern whole{length(colours_) + carried, length(colours_) + carried, terms_};
    for (int i = length(colours_); i < whole.rows; ++i) whole.terms.push_back({{i, i}});
    return whole;
  }

  // The table that fills that pattern, for the step that the scheme has just linearised.
  ConstView evaluate() {
    table_.reset(length(colours_) * count_, width_);
    for (int i = 0; i < length(colours_); ++i)
      std::fill_n(table_[i * count_ + colours_[i]], width_, 1.0);
    scheme_->carry(table_, count_);
    return table_;
  }

 private:
  // The states that each one moves within a step, itself among them.
  std::vector<std::vector<int>> find_moved(int states) const {
    std::vector<std::vector<int>> readers(states);
    for (const auto [row, column] : scheme_->links()) readers[column].push_back(row);
    std::vector<std::vector<int>> moved(states);
    std::vector<int> seen_for(states, -1);
    for (int column = 0; column < states; ++column) {
      stop_if_thread_cancelled();
      std::vector<int>& found = moved[column];
      found.push_back(column);
      seen_for[column] = column;
      for (int links = 0, next = 0; links < scheme_->reach() && next < length(found); ++links) {
        for (const int end = length(found); next < end; ++next) {
          for (const int row : readers[found[next]]) {
            if (seen_for[row] != column) found.push_back(row);
            seen_for[row] = column;
          }
        }
      }
    }
    return moved;
  }

  Scheme* scheme_;
  int width_;
  std::vector<int> colours_;  // of the columns
  int count_ = 0;
  std::vector<Term> terms_;
  Matrix table_;
};

}  // namespace nestedsmoother
