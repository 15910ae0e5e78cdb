#include "run/smoother.h"

namespace nestedsmoother {

Smoother::Smoother(const Model& model, const LayerSettings& layer, const FilterSettings& filter,
                   int workers)
    : workers_(workers),
      priors_(layer.priors),
      filter_(make_filter(model, filter, workers)),
      layer_(make_parameter_layer(model, layer, *filter_)),
      recorder_(model, *layer_, priors_, filter.members),
      population_(layer_->make_population()) {}

int Smoother::run_rows(const Table& table, int rows, const Records& records, const Worker& worker) {
  for (int position = 0; position < rows; ++position) {
    worker.stop_if_cancelled();
    table.read(table.past + position, row_);
    layer_->step(population_, row_, report_, worker);
    if (!std::isfinite(report_.log_likelihood)) return position;
    recorder_.record(population_, row_, report_, records, position, worker);
  }
  return rows;
}

int Smoother::run(const Table& table, const Records& records, const Worker& worker) {
  // Rows repeat exactly, so one copy a table is enough to get back to any of them.
  saved_ = population_;
  try {
    const int rows = table.rows - table.past;
    const int done = run_rows(table, rows, records, worker);
    if (done == rows) return done;
    population_ = saved_;
    if (records.samples != nullptr) records.samples->clear();
    return run_rows(table, done, records, worker);
  } catch (...) {
    undo();
    throw;
  }
}

}  // namespace nestedsmoother
