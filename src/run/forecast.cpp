#include "run/forecast.h"

#include <numeric>

#include "fast/fast_filter.h"

namespace nestedsmoother {
namespace {

// Draws that have overflowed, or whose squares would, are left out.
void summarise(const double* draws, int count, std::vector<double>& values, double* out) {
  values.clear();
  std::copy_if(draws, draws + count, std::back_inserter(values),
               [](double x) { return std::abs(x) < 1e150; });
  const int size = length(values);
  out[kSurvivors] = size;
  if (size < 2) return;
  out[kMean] = std::accumulate(values.begin(), values.end(), 0.0) / size;
  double squares = 0;
  for (const double value : values) squares += (value - out[kMean]) * (value - out[kMean]);
  out[kSd] = std::sqrt(squares / (size - 1));
  const int tail = size / 40;
  std::nth_element(values.begin(), values.begin() + tail, values.end());
  out[kLower] = values[tail];
  std::nth_element(values.begin(), values.end() - 1 - tail, values.end());
  out[kUpper] = values[size - 1 - tail];
}

struct Scratch {
  explicit Scratch(const Model& model) : deviations(model) {}
  Deviations deviations;
  Matrix signals;
  Matrix normals;
  std::vector<double> values;
};

void observe(const Model& model, const Ensemble& ensemble, const Conditions& conditions,
             const Draws& draws, Scratch& scratch, View out) {
  const int count = ensemble.size();
  scratch.deviations.update(conditions);
  scratch.signals.reshape(model.series, count);
  scratch.normals.reshape(model.series, count);
  model.evaluate(kObserve, scratch.signals, model.split(ensemble.members, count), conditions);
  draws.normals(Purpose::kSimulatedObservation, scratch.normals, model.series, count);
  for (int i = 0; i < model.series; ++i) {
    for (int j = 0; j < count; ++j) {
      out[i][j] = scratch.signals[i][j] + scratch.deviations.series()[i] * scratch.normals[i][j];
    }
  }
}

}  // namespace

void forecast(const Model& model, const Table& table, const ForecastStart& start, View out,
              int workers, const Worker& worker) {
  constexpr std::uint32_t kForecastAttempt = 0xFFFFFFFFU;  // one that no filter makes
  const std::unique_ptr<FastFilter> solver =
      make_sampled_filter(model, {FastKind::kSampled}, workers);
  PerWorker<Scratch> scratch(workers, model);
  std::vector<Ensemble> groups(start.groups);
  for (int draw = 0; draw < start.groups * start.per_group; ++draw) {
    Matrix& members = groups[draw / start.per_group].members;
    members.reshape(model.states(), start.per_group);
    copy_block(members.at(0, draw % start.per_group), as_column(start.states[draw]), model.states(),
               1);
  }
  Matrix all(model.states() + model.series, start.groups * start.per_group);
  Row row;
  for (int position = 0; position < table.rows; ++position) {
    table.read(position, row);
    worker.for_each(start.groups, [&](int group, const Worker& helper) {
      const Draws draws = Draws{start.seed, row.index, 0, kForecastAttempt}.for_slot(group);
      const double* const parameters = start.parameters[group];
      for (int k = 0; k < row.steps; ++k) {
        solver->advance(groups[group],
                        row.slow_step(k, parameters, scratch[helper].deviations, draws), helper);
      }
      const View own = all.at(0, group * start.per_group);
      copy_block(own, groups[group].members, model.states(), start.per_group);
      observe(model, groups[group], {parameters, row.inputs, row.time}, draws, scratch[helper],
              own.at(model.states(), 0));
    });
    const View fields = out.at(position * all.rows(), 0);
    worker.for_each(all.rows(), [&](int i, const Worker& helper) {
      helper.stop_if_cancelled();
      summarise(all[i], all.columns(), scratch[helper].values, fields[i]);
    });
  }
}

}  // namespace nestedsmoother
