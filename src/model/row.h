// One row of data, and the way to it from the row before.
#pragma once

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

// One step of the slowest scale.
struct Step {
  Moment start;
  double length;
  int index;  // since the row before
};

struct Row {
  const Table* table = nullptr;  // that it came from
  std::uint32_t index = 0;       // among all the rows that a fit has seen
  double start = 0;
  double time = 0;
  int steps = 0;
  const double* held_inputs = nullptr;  // on the way
  const double* inputs = nullptr;       // at its time
  const double* values = nullptr;       // of every series; null for a forecast
  std::vector<int> series;              // those observed, or to be forecast

  bool informative() const { return values != nullptr && !series.empty(); }
  Moment moment() const { return {inputs, time}; }
  Step step(int number) const {
    const double length = (time - start) / steps;
    return {{held_inputs, time_after(start, number * length)}, length, number};
  }
};

// Consecutive rows, in arrays that someone else owns.
struct Table {
  std::uint32_t first_index = 0;
  int rows = 0;
  int past = 0;  // how many of the rows were taken in before, and are here only to be replayed
  int series = 0;
  int inputs = 0;
  const double* times = nullptr;         // rows + 1, beginning with the time before the first row
  const double* input_values = nullptr;  // for each of those times in turn
  const int* steps = nullptr;
  const double* values = nullptr;  // row by row, NaN where missing; null for forecasts

  void read(int position, Row& row) const {
    const std::ptrdiff_t at = position;
    row.table = this;
    row.index = first_index + static_cast<std::uint32_t>(position);
    row.start = times[at];
    row.time = times[at + 1];
    row.steps = steps[at];
    row.held_inputs = input_values + at * inputs;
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
