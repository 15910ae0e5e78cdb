// Conversions between R's values and the engine's. Only the glue files see Rcpp.
#pragma once

#include <Rcpp/Lightest>
#include <chrono>
#include <functional>
#include <memory>
#include <stdexcept>
#include <string>

#include "infer/parameter_layer.h"
#include "run/errands.h"
#include "run/smoothed_summary.h"

namespace nestedsmoother {

// The R code checks what users pass. This is the last guard for objects that were damaged.
inline void expect(bool condition, const char* what) {
  if (!condition) throw std::invalid_argument(std::string("inconsistent ") + what);
}

Matrix read_matrix(const Rcpp::NumericMatrix& values);
Rcpp::NumericMatrix write_matrix(ConstView values, int rows, int columns);
std::vector<Marginal> read_marginals(const Rcpp::List& marginals);
// From a name, or a list of a name and the laws that it is made of.
LawPointer read_law(SEXP form);
ConditionalLaw read_conditional_law(const Rcpp::List& given, int parameters, int inputs);
std::uint64_t read_seed(double seed);
// A place among the random numbers: the two halves of the seed, the row, the step and the attempt.
Rcpp::NumericVector write_draws(const Draws& draws);
Draws read_draws(const Rcpp::NumericVector& place);

template <typename Choice>
Choice read_choice(SEXP value, std::initializer_list<std::pair<const char*, Choice>> choices) {
  const auto name = Rcpp::as<std::string>(value);
  for (const auto& [label, choice] : choices) {
    if (name == label) return choice;
  }
  throw std::invalid_argument("unknown choice " + name);
}

// Results for R, by name.
class NamedResults {
 public:
  void add(const char* name, SEXP value) { values_.emplace_back(name, value); }
  // A matrix of NA for the engine to fill. Each of R's columns is a row of the view.
  View add_matrix(const char* name, int rows, int columns);
  SmoothedEstimates add_smoothed(int states, int times, bool with_intervals);
  Rcpp::List list() const;

 private:
  std::vector<std::pair<const char*, Rcpp::RObject>> values_;
};

// R counts from one.
inline int read_index(double value, int count) {
  expect(value >= 1 && value <= count, "index");
  return static_cast<int>(value) - 1;
}
std::vector<int> read_indices(SEXP values, int count);
// These parts of a model's description, once its equations are there.
void read_laws(const Rcpp::List& description, Model& model);
void read_process(const Rcpp::List& description, Model& model);

class RCallback;

// A model, with the R objects that must outlive it.
struct BoundModel {
  explicit BoundModel(const Rcpp::List& description);
  BoundModel(const BoundModel&) = delete;
  BoundModel& operator=(const BoundModel&) = delete;

  bool calls_r() const { return callback != nullptr; }
  const Equation& equation(const std::string& name) const;

  Model model;
  std::unique_ptr<BoundModel> original;
  Equation fast_drifts;            // of several scales as one, which only R evaluates
  std::vector<std::string> names;  // of the equations, in the order of ModelFunctions
  std::vector<const Equation*> equations;
  std::shared_ptr<RCallback> callback;
};

void check_inputs(const Model& model, const double* inputs, int count);
// Of the states at which a model's equations are to be evaluated.
void check_point(const Model& model, const Rcpp::NumericMatrix& states,
                 const std::vector<double>& parameters, const std::vector<double>& inputs);
// The table points into `rows`, which must outlive it.
Table read_table(const Rcpp::List& rows, const Model& model);
// One for each group. A group that is NULL gets an empty one.
std::vector<Table> read_tables(const Rcpp::List& groups, const Model& model);
LayerSettings read_layer_settings(const Rcpp::List& settings, const Model& model);
FilterSettings read_filter_settings(const Rcpp::List& settings, const Model& model);

LagShape read_lag_shape(const Rcpp::List& shape);
Rcpp::List write_sample(const Sample& sample);
Rcpp::List write_population(const Population& population);
// Into one that already has the right shape.
void read_sample(const Rcpp::List& state, Sample& sample);
void read_population(const Rcpp::List& state, Population& population);

// What a replay has made of its living particles, as one vector, and back into those of another
// process.
Rcpp::NumericVector write_replayed(const Replay& replay);
void read_replayed(const Rcpp::NumericVector& numbers, const Replay& replay);
// A dispatch that offers each job to spread(job, seconds for each row) on R's thread, which returns
// whether it had it done elsewhere. The seconds are those of the last job that was done here.
template <typename Job, typename Rows, typename Spread>
auto offer(Errands& errands, Rows count_rows, Spread spread) {
  const auto seconds_a_row = std::make_shared<double>(NA_REAL);
  return [=, &errands](const Job& job, const std::function<void()>& here) {
    bool is_done = false;
    errands.ask([&] { is_done = spread(job, *seconds_a_row); });
    if (is_done) return;
    const auto started = std::chrono::steady_clock::now();
    here();
    const std::chrono::duration<double> seconds = std::chrono::steady_clock::now() - started;
    if (count_rows(job) > 0) *seconds_a_row = seconds.count() / count_rows(job);
  };
}
// Offers each replay to an R function, which gives NULL or a list of those vectors.
Dispatch offer_replays(const Rcpp::Function& spread, Errands& errands);

// For reading results, which needs no model.
Population sized_population(const Rcpp::List& state, const Rcpp::List& shape);

// Runs a job off R's thread, unless the model calls R, and meanwhile calls `poll` on R's thread. If
// that is interrupted, the job is cancelled, or undone if it has just ended. A short job
// needs no poll, and stays on R's thread if that is NULL. R's thread first does `meanwhile`, if
// given.
void run_job(const BoundModel& bound, int threads, SEXP poll,
             const std::function<void(const Worker&)>& job, const std::function<void()>& undo,
             Errands* errands = nullptr, const std::function<void()>& meanwhile = {});
// For a short job, on R's thread.
const Worker& lone_worker();

}  // namespace nestedsmoother
