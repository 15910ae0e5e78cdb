// The reactions of a model, with what follows from their structure alone.
//
// One equation gives their `rows`: the rate of each reaction, then the drift of each state that has
// one, and then the distances to any switches in the rates. It reads the time as a further state,
// the clock, since each member keeps its own.
#pragma once

#include <vector>

#include "math/sparse_map.h"

namespace nestedsmoother {

// What one firing of a row, or one unit of its drift, does to one state.
struct Change {
  static constexpr int kNone = -1;

  int row;
  int state;
  double amount;
  int output = kNone;  // of Model::amounts, which then gives the amount
  // While this pair is averaged out, the row may as well make this change. The two differ by
  // firings of the pair, and this one leaves its scarce states alone.
  int pair = kNone;
  double reduced = 0;
};

// An entry of the rows' Jacobian, and a change that its row makes to the state that it reads.
struct Feedback {
  int entry;
  int change;
};

// Reactions that undo each other. They move the states along a line, on which they may be fast
// enough to reach a balance.
struct Pair {
  struct Part {
    int index;
    double size;
  };

  std::vector<Part> rows;    // with 1 for those that go forwards, and -1 for the others
  std::vector<Part> line;    // the states that change, and by how much
  std::vector<Part> slopes;  // entries of the Jacobian, whose weighted sum is the rate of decay
  std::vector<int> entries;  // all of its rows'
  std::vector<int> readers;  // the other rows that read the line
  std::vector<int> related;  // the states that it reads, and that its readers change
  std::vector<int> rivals;   // pairs that cannot be averaged at the same time
};

struct Network {
  int states = 0;
  int reactions = 0;
  int moving_rows = 0;  // the reactions and the drifts
  int rows = 0;
  std::vector<Change> changes;
  std::vector<Entry> pattern;  // of the Jacobian
  std::vector<int> counts;     // the states that are whole numbers from zero
  std::vector<int> bounded;    // those that the user has given bounds

  // complete() finds the rest.
  std::vector<int> read_states;  // that reactions change, and that a row reads or that can run out
  std::vector<int> varied;       // the reactions whose changes are not constant
  std::vector<Feedback> feedbacks;
  std::vector<Pair> pairs;
  std::vector<int> pair_of;  // each row, or Change::kNone
  bool rests = true;         // no row changes between two firings
  bool meets_noise = false;  // a rate reads a state that drifts, or a noise one that reacts

  int clock() const { return states; }
  bool is_varied(int row) const { return std::count(varied.begin(), varied.end(), row) > 0; }
  // No pair may change the states that a noise, a draw or an amount reads, or that have `bounds`.
  void complete(const std::vector<int>& read_by_noise, const std::vector<int>& never_averaged);
};

}  // namespace nestedsmoother
