// R's entry points to the instruction sets, the random streams and a model's equations.
#include "glue.h"

using namespace nestedsmoother;

namespace {

// The place is (seed, row, step, attempt, slot).
Draws read_draws(const std::vector<double>& place) {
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
  read_draws(place).normals(static_cast<Purpose>(purpose), normals, rows, members);
  return write_matrix(normals, rows, members);
}

// [[Rcpp::export(rng = false)]]
double engine_uniform(const std::vector<double>& place, int purpose, int index) {
  return read_draws(place).uniform(static_cast<Purpose>(purpose), index);
}

// One equation, or the values of its Jacobian, at states with a member in each column.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix engine_evaluate(const Rcpp::List& description, int which, bool jacobian,
                                    const Rcpp::NumericMatrix& states,
                                    const std::vector<double>& parameters,
                                    const std::vector<double>& inputs, double time) {
  const BoundModel bound(description);
  const Model& model = bound.model;
  expect(which >= 1 && which <= 3 && states.nrow() == model.states() &&
             length(parameters) == bound.parameters && length(inputs) == bound.inputs,
         "point of evaluation");
  const auto equation = static_cast<Equation>(which - 1);
  const Matrix members = read_matrix(states);
  const States at = model.split(members, members.columns());
  const Conditions conditions{parameters.data(), inputs.data(), time};
  const int outputs = model.outputs(equation);
  const std::vector<Entry>& pattern = model.patterns[equation];
  Matrix values(jacobian ? length(pattern) : outputs, at.members);
  if (!jacobian) {
    model.evaluate(equation, values, at, conditions);
    return write_matrix(values, outputs, at.members);
  }
  Differentiator(model).evaluate(equation, values, at, conditions);
  Rcpp::NumericMatrix dense(outputs * model.states(), at.members);
  for (int k = 0; k < length(pattern); ++k) {
    const int place = pattern[k].column * outputs + pattern[k].row;
    for (int j = 0; j < at.members; ++j) dense(place, j) += values[k][j];
  }
  return dense;
}

// The sds of the fast noise, the slow noise and the series.
// [[Rcpp::export(rng = false)]]
std::vector<double> engine_deviations(const Rcpp::List& description,
                                      const std::vector<double>& parameters,
                                      const std::vector<double>& inputs, double time) {
  const BoundModel bound(description);
  expect(length(parameters) == bound.parameters && length(inputs) == bound.inputs,
         "point of evaluation");
  Deviations deviations(bound.model);
  deviations.update({parameters.data(), inputs.data(), time});
  return {deviations.fast(), deviations.series() + bound.model.series};
}
