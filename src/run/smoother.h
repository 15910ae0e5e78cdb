// The time loop: a nested smoother that takes in rows, a table at a time.
#pragma once

#include <memory>

#include "run/recorder.h"

namespace nestedsmoother {

class Smoother {
 public:
  Smoother(Model model, const Settings& settings, int workers);
  Smoother(const Smoother&) = delete;
  Smoother& operator=(const Smoother&) = delete;

  // Returns how many rows were taken in: fewer than all if every particle died at the next one. The
  // population is then as it was before that row. After an exception it is as before the table.
  int run(const Table& table, const Records& records, const Worker& worker);
  // Takes back the last table.
  void undo() { std::swap(population_, saved_); }

  const Model& model() const { return model_; }
  int workers() const { return workers_; }
  double rows_replayed() const { return filter_->rows_replayed(); }
  Population& population() { return population_; }

 private:
  int run_rows(const Table& table, int rows, const Records& records, const Worker& worker);

  Model model_;
  int workers_;

  std::unique_ptr<ParameterFilter> filter_;
  Recorder recorder_;
  Population population_;
  Population saved_;
  Row row_;
  Report report_;
};

}  // namespace nestedsmoother
