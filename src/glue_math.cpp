// R's entry points to the instruction sets, the random streams and a model's equations.
#include <numeric>

#include "glue.h"
#include "model/couplings.h"
#include "run/window.h"
#include "solver/solver.h"

using namespace nestedsmoother;

namespace {

// The place is (seed, row, step, attempt, slot).
Draws read_seeded_draws(const std::vector<double>& place) {
  expect(length(place) == 5, "place in the random stream");
  const auto word = [&](int i) { return static_cast<std::uint32_t>(place[i]); };
  return {read_seed(place[0]), word(1), word(2), word(3), word(4)};
}

}  // namespace

// [[Rcpp::export(rng = false)]]
int engine_widest_instruction_set() { return length(available_instruction_sets()); }

// [[Rcpp::export(rng = false)]]
int engine_instruction_set() { return static_cast<int>(instruction_set()) + 1; }

// [[Rcpp::export(rng = false)]]
void engine_use_instruction_set(int choice) {
  use_instruction_set(static_cast<InstructionSet>(choice - 1));
}

// [[Rcpp::export(rng = false)]]
double engine_peak_flops(int rounds) { return kernels().peak_flops(rounds); }

// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix engine_normals(const std::vector<double>& place, int purpose, int rows,
                                   int members) {
  Matrix normals(rows, members);
  read_seeded_draws(place).normals(static_cast<Purpose>(purpose), normals, rows, members);
  return write_matrix(normals, rows, members);
}

// [[Rcpp::export(rng = false)]]
double engine_uniform(const std::vector<double>& place, int purpose, int index) {
  return read_seeded_draws(place).uniform(static_cast<Purpose>(purpose), index);
}

// One equation, or the values of its Jacobian, at states with a member in each column.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix engine_evaluate(const Rcpp::List& description, const std::string& name,
                                    bool jacobian, const Rcpp::NumericMatrix& states,
                                    const std::vector<double>& parameters,
                                    const std::vector<double>& inputs, double time) {
  const BoundModel bound(description);
  const Model& model = bound.model;
  check_point(model, states, parameters, inputs);
  const Equation& equation = bound.equation(name);
  const Matrix members = read_matrix(states);
  const int count = members.columns();
  Evaluator evaluator(model);
  evaluator.share(as_column(parameters.data()));
  Matrix values(jacobian ? length(equation.pattern) : equation.outputs, count);
  if (!jacobian) {
    evaluator.evaluate(equation, values, members, count, {inputs.data(), time});
    return write_matrix(values, equation.outputs, count);
  }
  evaluator.differentiate(equation, values, members, count, {inputs.data(), time});
  Rcpp::NumericMatrix dense(equation.outputs * model.states(), count);
  for (int k = 0; k < length(equation.pattern); ++k) {
    const int place = equation.pattern[k].column * equation.outputs + equation.pattern[k].row;
    for (int j = 0; j < count; ++j) dense(place, j) += values[k][j];
  }
  return dense;
}

// Puts states within their bounds as a solver does. Each column has parameters of its own.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix engine_keep_in_bounds(const Rcpp::List& description,
                                          const Rcpp::NumericMatrix& states,
                                          const Rcpp::NumericMatrix& parameters,
                                          const std::vector<double>& inputs, double time) {
  const BoundModel bound(description);
  const Model& model = bound.model;
  expect(states.nrow() == model.states() && parameters.nrow() == model.parameters &&
             parameters.ncol() == states.ncol(),
         "draws");
  check_inputs(model, inputs.data(), length(inputs));
  Matrix members = read_matrix(states);
  Evaluator evaluator(model, padded(members.columns()));
  evaluator.spread(read_matrix(parameters), members.columns());
  evaluator.keep_in_bounds(members, members.columns(), {inputs.data(), time});
  return write_matrix(members, members.rows(), members.columns());
}

// How many states lie within each radius up to the `largest`, on average over some of the series.
// [[Rcpp::export(rng = false)]]
std::vector<double> engine_count_near(const Rcpp::List& description, int largest) {
  expect(largest >= 0, "radius");
  const BoundModel bound(description);
  Couplings couplings(bound.model);
  const int series = bound.model.series();
  const int tried = std::min(series, 101);
  std::vector<double> counts(std::min(largest, bound.model.states()) + 1);
  for (int k = 0; k < tried; ++k) {
    for (const auto& reached : couplings.around(k * series / tried, largest)) {
      counts[reached.distance] += 1.0 / tried;
    }
  }
  std::partial_sum(counts.begin(), counts.end(), counts.begin());
  return counts;
}

// [[Rcpp::export(rng = false)]]
int engine_step_draws(const Rcpp::List& description) {
  return StepDraws(BoundModel(description).model).total();
}

// See trace_step().
// [[Rcpp::export(rng = false)]]
Rcpp::List engine_step(const Rcpp::List& description, const Rcpp::List& step,
                       const std::vector<double>& parameters, const Rcpp::NumericMatrix& states,
                       const Rcpp::NumericMatrix& normals) {
  const BoundModel bound(description);
  const Model& model = bound.model;
  const auto inputs = Rcpp::as<std::vector<double>>(step["inputs"]);
  check_point(model, states, parameters, inputs);
  Matrix window(model.substeps() * model.slowest().first, states.ncol());
  expect(normals.nrow() == StepDraws(model).total() && normals.ncol() == states.ncol(), "noise");
  Matrix members = read_matrix(states);
  trace_step(model, parameters.data(),
             {{inputs.data(), step["start"]}, step["length"], 0, model.stepping.scheme}, members,
             read_matrix(normals), window);
  using Rcpp::Named;
  return Rcpp::List::create(
      Named("window") = write_matrix(window, window.rows(), window.columns()),
      Named("end") = write_matrix(members, members.rows(), members.columns()));
}
