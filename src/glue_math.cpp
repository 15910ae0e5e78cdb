// R's entry points to the instruction sets, the random streams and, for the tests, single kernels.
#include "glue.h"

using namespace nestedsmoother;

namespace {

// The place is (seed, row, step, attempt, slot).
Draws read_draws(const std::vector<double>& place) {
  expect(length(place) == 5, "place in the random stream");
  const auto word = [&](int i) { return static_cast<std::uint32_t>(place[i]); };
  return {read_seed(place[0]), word(1), word(2), word(3), word(4)};
}

SparseMap read_sparse(const Matrix& dense) {
  std::vector<SparseMap::Term> terms;
  std::vector<double> values;
  for (int i = 0; i < dense.rows(); ++i) {
    for (int j = 0; j < dense.columns(); ++j) {
      if (dense[i][j] == 0) continue;
      terms.push_back({{i, j}, length(values)});
      values.push_back(dense[i][j]);
    }
  }
  SparseMap map(dense.rows(), dense.columns(), terms);
  map.fill(values.data(), 1.0, 0, length(values));
  return map;
}

// NaN in the padding shows up any kernel that sums over it.
Matrix with_poisoned_padding(const Rcpp::NumericMatrix& values) {
  Matrix matrix(values.nrow(), values.ncol());
  matrix.fill(std::nan(""));
  copy_block(matrix, read_matrix(values), values.nrow(), values.ncol());
  return matrix;
}

void apply_kernel(const std::string& name, Matrix& out, const Matrix& a, const Matrix& b) {
  const Kernels& run = kernels();
  const int rows = out.rows();
  const int columns = out.columns();
  Matrix scratch;
  if (name == "multiply") run.multiply(out, plain(a), b, {rows, columns, b.rows(), 2.0});
  if (name == "downdate") {
    run.multiply(out, transposed(a), a, {rows, rows, a.rows(), -1.0, Write::kAdd, Part::kUpper});
    run.mirror_upper(out, rows);
  }
  if (name == "factor" && run.factor(out, rows, columns) < 0) out.fill(NA_REAL);
  if (name == "solve") run.solve(a, out, rows, columns);
  if (name == "transpose") run.transpose(out, a, columns, rows);
  if (name == "sparse_multiply") read_sparse(a).multiply(out, b);
  if (name == "congruence") read_sparse(a).congruence(out, b, scratch);
  if (name == "euler") run.euler({out, a, 0.5, a, b[0], View{}}, rows, columns);
  if (name == "combine") run.combine(out, 2.0, a, 3.0, b[0], rows, columns);
  if (name == "spread")
    run.spread_points({out, out.at(rows / 2, 0), a, b[0], 2.0, rows / 2, columns});
  if (name == "reduce") {
    const std::vector<double> ones(padded(columns), 1.0);
    run.reduce_points(
        {out, out.at(rows / 2, 0), out[rows - 1], a, b, ones.data(), 0.5, columns, rows / 2});
  }
  if (name == "moments") run.moments(out[0], out[1], a, b[0], a.rows(), a.columns());
}

}  // namespace

// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix engine_kernel(const std::string& name, const Rcpp::NumericMatrix& out,
                                  const Rcpp::NumericMatrix& a, const Rcpp::NumericMatrix& b) {
  Matrix result = with_poisoned_padding(out);
  apply_kernel(name, result, with_poisoned_padding(a), with_poisoned_padding(b));
  return write_matrix(result, result.rows(), result.columns());
}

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

// [[Rcpp::export(rng = false)]]
double engine_quantile(const std::vector<double>& values, const std::vector<double>& weights,
                       double probability) {
  expect(values.size() == weights.size() && !values.empty() &&
             *std::max_element(weights.begin(), weights.end()) > 0,
         "weights");
  WeightedSample sample;
  for (int i = 0; i < length(values); ++i) sample.add(values[i], weights[i]);
  sample.sort();
  return sample.quantile(probability);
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
