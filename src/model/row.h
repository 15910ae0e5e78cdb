// One row of data, and the way to it from the row before.
#pragma once

#include <array>
#include <cmath>
#include <cstdint>
#include <vector>

#include "model/evaluator.h"

namespace nestedsmoother {

struct Table;

// start + offset. A sum that misses a round decimal only by rounding is put on it, so that a switch
// such as time < 0.5 acts at the same step however the gaps were split.
inline double time_after(double start, double offset) {
  const double time = start + offset;
  const double decimal = std::nearbyint(time * 1e6) / 1e6;
  const double rounding = 0x1p-50 * (std::abs(start) + std::abs(offset));
  return std::abs(time - decimal) <= rounding ? decimal : time;
}

// One step of the slowest scale, or a jump, which takes no time.
struct Step {
  Moment start;
  double length;
  int index;  // since the row before
  SchemeKind scheme;
  // For LinearNoiseScheme.
  int tails = 1;
  bool is_curved = false;
  // For a Process whose noise a guide steers, with a bit for each source that it must leave alone.
  bool is_steered = false;
  std::uint64_t unsteered = 0;
  bool chooses_part = false;  // of a mixture, which is not steered either

  // One of so many equal parts.
  Step part(int number, int parts) const {
    Step own = *this;
    own.start.time += number * length / parts;
    own.length /= parts;
    return own;
  }
  // The moment at a share of the step. Its ends are read just inside it, so that a switch in time
  // at either one counts for the side that the step is on.
  Moment at(double share) const {
    const double margin = std::min(0x1p-44 * (std::abs(start.time) + length), length / 4);
    return {start.inputs, start.time + std::clamp(share * length, margin, length - margin),
            start.fast_speed};
  }
};

// How many steps were chosen for a row, and how many of them were of each of the other kinds.
enum StepKind {
  kChosenSteps,
  kStiffSteps,
  kHomogenisedSteps,
  kLinearNoiseSteps,
  kSlowedSteps,
  kStepKinds
};
using StepCounts = std::array<int, kStepKinds>;

// The jump that gives any delayed doses that fall due within a step, as that begins.
inline Step delayed_jump(const Step& step) {
  return {{step.start.inputs, step.start.time, 1, step.length}, 0, step.index, SchemeKind::kJump};
}

// Where inputs change or states jump between two rows, the way is in legs. A leg is these numbers,
// followed by its inputs.
enum LegField { kLegStart, kLegEnd, kLegSteps, kLegKind, kLegFields };
// A reset is the jump that empties the totals after each time, and so is the same for every row.
enum LegKind { kMovingLeg, kResetLeg, kJumpLeg };

struct Row {
  const Table* table = nullptr;  // that it came from
  std::uint32_t index = 0;       // among all the rows that a fit has seen
  double start = 0;
  double time = 0;
  int steps = 0;                        // over all its legs
  const double* held_inputs = nullptr;  // as the way begins
  const double* legs = nullptr;         // null if the way is in one piece
  int leg_count = 0;
  int leg_size = 0;
  const double* inputs = nullptr;  // at its time
  const double* values = nullptr;  // of every series; null for a forecast
  std::vector<int> series;         // those observed, or to be forecast

  bool informative() const { return values != nullptr && !series.empty(); }
  Moment moment() const { return {inputs, time}; }
  Moment start_moment() const { return {held_inputs, start}; }
  // Whether the way is equal steps under one set of inputs, perhaps after a reset.
  bool is_plain() const {
    const auto kind = [&](int leg) { return legs[leg * leg_size + kLegKind]; };
    return leg_count == 0 || (kind(leg_count - 1) == kMovingLeg &&
                              (leg_count == 1 || (leg_count == 2 && kind(0) == kResetLeg)));
  }
};

// Goes through the steps to a row.
class Way {
 public:
  Way() = default;
  Way(const Row& row, const Model& model)
      : next_leg_(row.legs),
        leg_size_(row.leg_size),
        total_(row.steps),
        moving_(model.stepping.scheme),
        has_delayed_jumps_(model.has_delayed_jumps && !model.is_adaptive()) {
    if (row.legs == nullptr) enter(row.start_moment(), row.time, row.steps, moving_);
  }

  bool done() const { return taken_ == total_; }

  Step next() {
    if (number_ == steps_) {
      const double* const leg = next_leg_;
      next_leg_ += leg_size_;
      enter({leg + kLegFields, leg[kLegStart]}, leg[kLegEnd], static_cast<int>(leg[kLegSteps]),
            leg[kLegKind] == kMovingLeg ? moving_ : SchemeKind::kJump);
    }
    const Moment start{start_.inputs, time_after(start_.time, number_ * length_)};
    const Step step{start, length_, taken_, scheme_};
    has_jumped_ = has_delayed_jumps_ && scheme_ != SchemeKind::kJump && !has_jumped_;
    if (has_jumped_) return delayed_jump(step);
    ++number_;
    ++taken_;
    return step;
  }

 private:
  void enter(Moment start, double end, int steps, SchemeKind scheme) {
    start_ = start;
    length_ = (end - start.time) / steps;
    steps_ = steps;
    number_ = 0;
    scheme_ = scheme;
  }

  const double* next_leg_ = nullptr;
  int leg_size_ = 0;
  int total_ = 0;
  int taken_ = 0;
  SchemeKind moving_ = SchemeKind::kEuler;
  bool has_delayed_jumps_ = false;
  bool has_jumped_ = false;
  // Of the present leg.
  Moment start_{};
  double length_ = 0;
  int steps_ = 0;
  int number_ = 0;
  SchemeKind scheme_ = SchemeKind::kEuler;
};

// Consecutive rows, in arrays that someone else owns.
struct Table {
  std::uint32_t first_index = 0;
  int rows = 0;
  int past = 0;  // how many of the rows were taken in before, and are here only to be replayed
  int series = 0;
  int inputs = 0;                        // more than the model's, if they end with a History
  const double* times = nullptr;         // rows + 1, beginning with the time before the first row
  const double* input_values = nullptr;  // for each of those times in turn
  const int* steps = nullptr;
  const double* values = nullptr;  // row by row, NaN where missing; null for forecasts
  const double* legs = nullptr;
  std::vector<std::ptrdiff_t> first_legs;  // rows + 1, if there are legs

  void read(int position, Row& row) const {
    const std::ptrdiff_t at = position;
    row.table = this;
    row.index = first_index + static_cast<std::uint32_t>(position);
    row.start = times[at];
    row.time = times[at + 1];
    row.steps = steps[at];
    row.held_inputs = input_values + at * inputs;
    row.leg_count = legs == nullptr ? 0 : static_cast<int>(first_legs[at + 1] - first_legs[at]);
    row.legs = row.leg_count == 0 ? nullptr : legs + first_legs[at] * (kLegFields + inputs);
    row.leg_size = kLegFields + inputs;
    row.inputs = row.held_inputs + inputs;
    row.values = values == nullptr ? nullptr : values + at * series;
    if (values == nullptr && length(row.series) == series) return;  // it lists them all already
    row.series.clear();
    for (int i = 0; i < series; ++i) {
      if (values == nullptr || !std::isnan(row.values[i])) row.series.push_back(i);
    }
  }
};

}  // namespace nestedsmoother
