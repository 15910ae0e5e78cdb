// Reads a model's description, and lets the engine call a model written as R functions.
#include "glue.h"
#include "model/lorenz96.h"

namespace nestedsmoother {

void expect(bool condition, const char* what) {
  if (!condition) throw std::invalid_argument(std::string("inconsistent ") + what);
}

Matrix read_matrix(const Rcpp::NumericMatrix& values) {
  Matrix matrix(values.nrow(), values.ncol());
  for (int i = 0; i < values.nrow(); ++i) {
    for (int j = 0; j < values.ncol(); ++j) matrix[i][j] = values(i, j);
  }
  return matrix;
}

Rcpp::NumericMatrix write_matrix(ConstView values, int rows, int columns) {
  Rcpp::NumericMatrix matrix(rows, columns);
  for (int i = 0; i < rows; ++i) {
    for (int j = 0; j < columns; ++j) matrix(i, j) = values[i][j];
  }
  return matrix;
}

std::vector<Marginal> read_marginals(const Rcpp::List& marginals) {
  std::vector<Marginal> result;
  for (const Rcpp::List marginal : marginals) {
    result.push_back({Rcpp::as<std::vector<double>>(marginal["knots"]), marginal["lower"],
                      marginal["upper"], marginal["mean"], marginal["sd"]});
    expect(!result.back().knots.empty() && result.back().lower <= result.back().upper, "prior");
  }
  return result;
}

class RCallback {
 public:
  RCallback(const Rcpp::Function& evaluate, const BoundModel& bound)
      : evaluate_(evaluate),
        fast_size_(bound.model.fast_size),
        slow_size_(bound.model.slow_size),
        series_(bound.model.series),
        parameters_(bound.parameters),
        inputs_(bound.inputs) {}

  // The equations in their order, and then the deviations.
  template <int Which>
  static void call(const Batch& batch) {
    static_cast<const RCallback*>(batch.context)->evaluate(Which, batch);
  }

 private:
  void evaluate(int which, const Batch& batch) const {
    const int states = fast_size_ + slow_size_;
    const int outputs = std::array{slow_size_, fast_size_, series_, states + series_}[which];
    Rcpp::NumericMatrix values(states, batch.members);
    for (int i = 0; i < states && which <= kObserve; ++i) {
      const double* const row = i < fast_size_ ? batch.fast[i] : batch.slow[i - fast_size_];
      for (int j = 0; j < batch.members; ++j) values(i, j) = row[j];
    }
    const Rcpp::NumericVector parameters(batch.parameters, batch.parameters + parameters_);
    const Rcpp::NumericVector inputs(batch.inputs, batch.inputs + inputs_);
    const Rcpp::NumericMatrix result = evaluate_(which + 1, values, parameters, inputs, batch.time);
    expect(result.nrow() == outputs && result.ncol() == batch.members, "model function");
    for (int i = 0; i < outputs; ++i) {
      for (int j = 0; j < batch.members; ++j) batch.out[i][j] = result(i, j);
    }
  }

  Rcpp::Function evaluate_;
  int fast_size_;
  int slow_size_;
  int series_;
  int parameters_;
  int inputs_;
};

namespace {

Correlation read_correlation(SEXP values, int size) {
  if (Rf_isNull(values) != 0) return {};
  const Rcpp::NumericMatrix matrix(values);
  expect(matrix.nrow() == size && matrix.ncol() == size, "correlation");
  return Correlation(read_matrix(matrix));
}

void read_patterns(const Rcpp::List& patterns, Model& model) {
  expect(patterns.size() == 3, "Jacobian patterns");
  for (const Equation equation : {kSlowDrift, kFastDrift, kObserve}) {
    const Rcpp::IntegerMatrix pattern = patterns[equation];
    expect(pattern.ncol() == 2, "Jacobian pattern");
    for (int k = 0; k < pattern.nrow(); ++k) {
      const int row = pattern(k, 0);
      const int column = pattern(k, 1);
      expect(row >= 1 && row <= model.outputs(equation) && column >= 1 && column <= model.states(),
             "Jacobian pattern");
      model.patterns[equation].push_back({row - 1, column - 1});
    }
  }
}

void read_library(const Rcpp::List& description, Model& model) {
  SEXP entry = description["entry"];
  expect(TYPEOF(entry) == EXTPTRSXP && R_ExternalPtrAddrFn(entry) != nullptr, "compiled model");
  // By way of void (*)(), the one function type that converts without a warning.
  const auto address = reinterpret_cast<void (*)()>(R_ExternalPtrAddrFn(entry));
  reinterpret_cast<void (*)(ModelFunctions*)>(address)(&model.functions);
  expect(model.functions.version == kContractVersion, "model contract");
  if (!model.constant_deviations.empty()) model.functions.deviations = nullptr;
  model.constants = Rcpp::as<std::vector<double>>(description["constants"]);
  model.indices = Rcpp::as<std::vector<int>>(description["indices"]);
  const Rcpp::LogicalVector linear = description["linear"];
  expect(linear.size() == 3, "equations");
  std::copy(linear.begin(), linear.end(), model.linear.begin());
}

void read_shape(const Rcpp::List& description, Model& model) {
  model.fast_size = description["fast_size"];
  model.slow_size = description["slow_size"];
  model.series = description["series"];
  model.substeps = description["substeps"];
  expect(model.fast_size >= 0 && model.slow_size > 0 && model.series > 0 && model.substeps > 0,
         "model size");
  model.initial = read_marginals(description["initial"]);
  expect(length(model.initial) == model.states(), "initial states");
  model.constant_deviations = Rcpp::as<std::vector<double>>(description["deviations"]);
  model.fast_correlation = read_correlation(description["fast_correlation"], model.fast_size);
  model.slow_correlation = read_correlation(description["slow_correlation"], model.slow_size);
  model.series_correlation = read_correlation(description["series_correlation"], model.series);
}

}  // namespace

BoundModel::BoundModel(const Rcpp::List& description)
    : parameters(description["parameters"]), inputs(description["inputs"]) {
  read_shape(description, model);
  const std::string kind = description["kind"];
  if (kind == "lorenz96") {
    expect(parameters == 4 && model.fast_size > 0 && model.fast_size % model.slow_size == 0 &&
               model.series == model.states(),
           "Lorenz 96 model");
    define_lorenz96(model, description["fast_forcing"]);
    return;
  }
  read_patterns(description["patterns"], model);
  if (kind == "compiled") {
    read_library(description, model);
    return;
  }
  callback = std::make_shared<RCallback>(description["evaluate"], *this);
  model.context = callback.get();
  model.functions.slow_drift = RCallback::call<kSlowDrift>;
  model.functions.fast_drift = RCallback::call<kFastDrift>;
  model.functions.observe = RCallback::call<kObserve>;
  if (model.constant_deviations.empty()) model.functions.deviations = RCallback::call<3>;
}

}  // namespace nestedsmoother
