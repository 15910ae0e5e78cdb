// Forecasts by simulation from posterior draws, which stay right where a Gaussian would not.
#pragma once

#include "math/worker.h"
#include "model/row.h"

namespace nestedsmoother {

// As in Sample: a group or a draw is a row. A table that begins with the first row of all starts
// from the model's initial laws, and not from these states.
struct ForecastStart {
  ConstView parameters;
  ConstView states;
  int groups;
  int per_group;
  std::uint64_t seed;
  std::uint32_t stream;  // tells apart forecasts from one seed
};

// Arrays that someone else owns. Each row of the table has a row: the states, and then the series.
struct Forecasts {
  View mean;
  View sd;
  View lower;
  View upper;
  View survivors;  // how many draws have not overflowed
  double tail;     // the share of the draws beyond each of `lower` and `upper`
  // The draws of the quantities from `first_kept` on, with those of each quantity side by side.
  View draws;
  int first_kept;
};

void forecast(const Model& model, const Table& table, const ForecastStart& start,
              const Forecasts& out, int workers, const Worker& worker);

}  // namespace nestedsmoother
