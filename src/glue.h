// Conversions between R's values and the engine's. Only the glue files see Rcpp.
#pragma once

#include <Rcpp/Lightest>
#include <functional>
#include <memory>

#include "model/row.h"
#include "parameter/parameter_filter.h"

namespace nestedsmoother {

// The R code checks what users pass. This is the last guard for objects that were damaged.
void expect(bool condition, const char* what);

Matrix read_matrix(const Rcpp::NumericMatrix& values);
Rcpp::NumericMatrix write_matrix(ConstView values, int rows, int columns);
std::vector<Marginal> read_marginals(const Rcpp::List& marginals);
std::uint64_t read_seed(double seed);

class RCallback;

// A model, with the R objects that must outlive it.
struct BoundModel {
  explicit BoundModel(const Rcpp::List& description);

  bool calls_r() const { return callback != nullptr; }

  Model model;
  int parameters;
  int inputs;
  std::shared_ptr<RCallback> callback;
};

// The table points into `rows`, which must outlive it.
Table read_table(const Rcpp::List& rows, const BoundModel& bound);
Settings read_settings(const Rcpp::List& settings, const BoundModel& bound);

TrailShape read_trail_shape(const Rcpp::List& shape);
Rcpp::List write_population(const Population& population);
// Into a population that already has the right shape.
void read_population(const Rcpp::List& state, Population& population);

// For reading results, which needs no model.
Population sized_population(const Rcpp::List& state, const Rcpp::List& shape);

// Runs a job off R's thread, unless the model calls R, and meanwhile calls `poll` on R's thread. If
// that is interrupted, the job is cancelled, or undone if it has just ended.
void run_job(const BoundModel& bound, int threads, const Rcpp::Function& poll,
             const std::function<void(const Worker&)>& job, const std::function<void()>& undo);

}  // namespace nestedsmoother
