// Forecasts by simulation from posterior draws, which stay right where a Gaussian would not.
#pragma once

#include "math/worker.h"
#include "model/row.h"

namespace nestedsmoother {

// As in Sample: a group or a draw is a row.
struct ForecastStart {
  ConstView parameters;
  ConstView states;
  int groups;
  int per_group;
  std::uint64_t seed;
};

// Arrays that someone else owns. Each row of the table has a row: the states, and then the series.
struct Forecasts {
  View mean;
  View sd;
  View lower;
  View upper;
  View survivors;  // how many draws have not overflowed
};

void forecast(const Model& model, const Table& table, const ForecastStart& start,
              const Forecasts& out, int workers, const Worker& worker);

}  // namespace nestedsmoother
