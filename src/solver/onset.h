// States that others drive up from zero. They grow as a high power of the time, so the errors of
// their tiny early values are soon forgotten, and keeping all their digits would waste steps.
#pragma once

#include <utility>

#include "solver/solver.h"

namespace nestedsmoother {

class Onset {
 public:
  struct Trial {
    ConstView states;
    ConstView ends;
    int members;
    Step step;
    double gap;  // between the rows
  };

  explicit Onset(Solver& solver) : solver_(&solver), size_(solver.evaluator().model().states()) {}

  void begin(const Trial& trial) {
    trial_ = trial;
    is_measured_ = false;
  }

  // The size that the state is about to reach, or zero if it is not in onset. Growth by feedback
  // does not count, as it magnifies errors, and nor does a wave's, whose power is one. `largest` is
  // its size so far. Below the `least`, it need only be driven.
  double coming_size(int state, int member, double largest, double least) {
    constexpr double kLowPower = 3;
    const double end = trial_.ends[state][member];
    const bool is_negligible = std::max(std::abs(end), largest) < least;
    if (!is_negligible && std::abs(end) <= largest) return 0;
    if (!std::exchange(is_measured_, true)) measure();
    const double growth = last_rates_[state][member] / end;
    const double driven = growth - fastest_growth_[size_][member];
    const bool is_driven = driven > 0 || growth < -fastest_change_[size_][member];
    const double floor = is_negligible && is_driven ? least : 0;
    // For the power p of the time t, a value over its rate is t / p.
    const double first_ratio = trial_.states[state][member] / first_rates_[state][member];
    const double length = trial_.step.length;
    const double power = length / std::max(1 / growth - first_ratio, 1e-3 * length);
    if (!(driven > 0 && first_ratio > 0 && power > kLowPower)) return floor;
    return std::max(floor,
                    std::abs(end) * std::pow(1 + driven * trial_.gap / power, power - kLowPower));
  }

 private:
  void measure() {
    const Drift& drift = solver_->drift();
    const int members = trial_.members;
    drift.evaluate(first_rates_, trial_.states, members, trial_.step.at(0));
    drift.evaluate(last_rates_, trial_.ends, members, trial_.step.at(1));
    drift.differentiate(jacobian_, trial_.ends, members, trial_.step.at(1));
    fastest_growth_.reset(size_ + 1, members);
    fastest_change_.reset(size_ + 1, members);
    for (int k = 0; k < jacobian_.rows(); ++k) {
      const auto [row, column] = drift.pattern()[k];
      for (int j = 0; j < members; ++j) {
        fastest_growth_[row][j] += row == column ? jacobian_[k][j] : std::abs(jacobian_[k][j]);
        fastest_change_[row][j] += std::abs(jacobian_[k][j]);
      }
    }
    for (Matrix* bounds : {&fastest_growth_, &fastest_change_}) {
      for (int i = 0; i < size_; ++i) {
        for (int j = 0; j < members; ++j) {
          (*bounds)[size_][j] = std::max((*bounds)[size_][j], (*bounds)[i][j]);
        }
      }
    }
  }

  Solver* solver_;
  int size_;
  Trial trial_{};
  bool is_measured_ = false;
  Matrix first_rates_;
  Matrix last_rates_;
  Matrix jacobian_;
  // Gershgorin's bounds on the rates that feedback can give: for each state, and then for all.
  Matrix fastest_growth_;
  Matrix fastest_change_;
};

}  // namespace nestedsmoother
