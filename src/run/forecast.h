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

enum ForecastField { kMean, kSd, kLower, kUpper, kSurvivors, kForecastFields };

// Writes a row of fields for each state and then each series, for one row of the table after
// another.
void forecast(const Model& model, const Table& table, const ForecastStart& start, View out,
              int workers, const Worker& worker);

}  // namespace nestedsmoother
