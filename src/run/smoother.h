// The time loop: a nested smoother that takes in rows, a table at a time.
#pragma once

#include <memory>

#include "run/recorder.h"

namespace nestedsmoother {

class Smoother {
 public:
  Smoother(const Model& model, const LayerSettings& layer, const FilterSettings& filter,
           int workers);
  Smoother(const Smoother&) = delete;
  Smoother& operator=(const Smoother&) = delete;

  // From the priors. Otherwise the population must be restored before the first table.
  void start(const Worker& worker) { layer_->start(population_, worker); }
  // Returns how many rows were taken in: fewer than all if every particle died at the next one. The
  // population is then as it was before that row. After an exception it is as before the table.
  int run(const Table& table, const Records& records, const Worker& worker);
  // Takes back the last table.
  void undo() { std::swap(population_, saved_); }

  int workers() const { return workers_; }
  double rows_replayed() const { return layer_->rows_replayed(); }
  int rows_recalled() const { return layer_->rows_recalled(); }
  bool gives_quantiles() const { return filter_->gives_quantiles(); }
  Population& population() { return population_; }

 private:
  int run_rows(const Table& table, int rows, const Records& records, const Worker& worker);

  int workers_;
  std::vector<Marginal> priors_;
  std::unique_ptr<StateFilter> filter_;
  std::unique_ptr<ParameterLayer> layer_;
  Recorder recorder_;
  Population population_;
  Population saved_;
  Row row_;
  Report report_;
};

}  // namespace nestedsmoother
