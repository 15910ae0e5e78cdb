// A process whose states can take only a few values together, each of which is a regime. The
// chances of going from one to another are then known exactly.
#pragma once

#include <map>

#include "process/drawer.h"
#include "process/process.h"
#include "process/rate_finder.h"

namespace nestedsmoother {

// For members that share their parameters.
class Regimes {
 public:
  // The regimes have a column each. Those that turn up later are added, up to the `most` in all;
  // beyond that, or if a draw has many values, the calls below return false.
  Regimes(Evaluator& evaluator, const Matrix& regimes, int most);

  int count() const { return length(known_); }
  Matrix list() const;

  bool find_start(std::vector<double>& chances, Moment moment);
  // A row for the regime before the step, and a column for that after it.
  bool find_transitions(const Step& step);
  const Matrix& transitions() const { return transitions_; }

 private:
  // One way that a step may go.
  struct Branch {
    int from;
    double probability;
    std::vector<double> values;  // of the draws, or of the states
  };

  int find(const std::vector<double>& states);
  bool split(const Law& law, ConstView arguments, int index);
  bool follow_maps(const Step& step);
  bool follow_reactions(const Step& step);
  void exponentiate(double length);

  Evaluator* evaluator_;
  const Model* model_;
  int most_;
  Drawer drawer_;
  RateFinder finder_;
  std::map<std::vector<double>, int> known_;
  Matrix transitions_;
  // What those were found for.
  std::uint64_t revision_ = 0;
  double length_ = 0;
  // Scratch.
  std::vector<Branch> branches_;
  std::vector<Chance> chances_;
  Matrix regimes_;
  Matrix states_;
  Matrix drawn_;
  Matrix term_;
  Matrix product_;
};

// Those that the model reaches under any column of the parameters, and on the way to any row. It
// has no columns if there are over `most`.
Matrix find_regimes(const Model& model, const Matrix& parameters, const Table& table, int most);

}  // namespace nestedsmoother
