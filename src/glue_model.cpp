// Reads a model's description, and lets the engine call a model written as R functions.
#include "glue.h"

namespace nestedsmoother {

class RCallback {
 public:
  RCallback(const Rcpp::Function& evaluate, const BoundModel& bound)
      : evaluate_(evaluate), bound_(&bound) {}

  template <int Index>
  static void equation(const Call& call) {
    const auto* const self = static_cast<const RCallback*>(call.context);
    const std::string& name = self->bound_->names[Index];
    self->evaluate(name, self->bound_->equation(name).outputs, call);
  }
  static void sds(const Call& call) {
    const auto* const self = static_cast<const RCallback*>(call.context);
    self->evaluate("sds", self->bound_->model.sds.outputs, call);
  }

 private:
  void evaluate(const std::string& name, int outputs, const Call& call) const {
    const Model& model = bound_->model;
    const Rcpp::NumericMatrix states =
        call.states.data == nullptr
            ? Rcpp::NumericMatrix(model.states(), call.members)
            : write_matrix({call.states.data, call.states.stride}, model.states(), call.members);
    const Rcpp::NumericVector parameters(call.parameters, call.parameters + model.parameters);
    const Rcpp::NumericVector inputs(call.inputs, call.inputs + model.inputs);
    const Rcpp::NumericMatrix result = evaluate_(name, states, parameters, inputs, call.time);
    expect(result.nrow() == outputs && result.ncol() == call.members, "model function");
    for (int i = 0; i < outputs; ++i) {
      for (int j = 0; j < call.members; ++j) call.out[i][j] = result(i, j);
    }
  }

  Rcpp::Function evaluate_;
  const BoundModel* bound_;
};

namespace {

Correlation read_correlation(const Rcpp::List& equation) {
  SEXP values = equation["correlation"];
  if (Rf_isNull(values) != 0) return {};
  const Rcpp::NumericMatrix matrix(values);
  const int size = equation["size"];
  expect(matrix.nrow() == size && matrix.ncol() == size, "correlation");
  return Correlation(read_matrix(matrix));
}

Equation read_equation(const Rcpp::List& given, const EquationFunctions& functions, int states) {
  Equation equation{given["size"],       functions,        {}, given["linear"], given["steady"],
                    given["autonomous"], given["on_lanes"]};
  const Rcpp::IntegerMatrix pattern = given["pattern"];
  expect(equation.outputs > 0 && pattern.ncol() == 2, "equation");
  for (int k = 0; k < pattern.nrow(); ++k) {
    const int row = pattern(k, 0);
    const int column = pattern(k, 1);
    expect(row >= 1 && row <= equation.outputs && column >= 1 && column <= states,
           "Jacobian pattern");
    equation.pattern.push_back({row - 1, column - 1});
  }
  return equation;
}

ModelFunctions read_library(const Rcpp::List& description, Model& model) {
  SEXP entry = description["entry"];
  expect(TYPEOF(entry) == EXTPTRSXP && R_ExternalPtrAddrFn(entry) != nullptr, "compiled model");
  // By way of void (*)(), the one function type that converts without a warning.
  const auto address = reinterpret_cast<void (*)()>(R_ExternalPtrAddrFn(entry));
  ModelFunctions functions;
  reinterpret_cast<void (*)(ModelFunctions*)>(address)(&functions);
  expect(functions.version == kContractVersion, "model contract");
  model.derived = description["derived"];
  model.constants = Rcpp::as<std::vector<double>>(description["constants"]);
  model.indices = Rcpp::as<std::vector<int>>(description["indices"]);
  return functions;
}

ModelFunctions callback_functions(int equations) {
  static constexpr EquationFunctions kEquations[] = {
      {RCallback::equation<0>}, {RCallback::equation<1>}, {RCallback::equation<2>}};
  return {kContractVersion, kEquations, equations, nullptr, RCallback::sds};
}

}  // namespace

BoundModel::BoundModel(const Rcpp::List& description) {
  const Rcpp::List equations = description["equations"];
  names = Rcpp::as<std::vector<std::string>>(equations.names());
  const int scales = length(names) - 1;
  model.parameters = description["parameters"];
  model.inputs = description["inputs"];
  model.initial = read_marginals(description["initial"]);
  if (description.containsElementNamed("evaluate")) {
    callback = std::make_shared<RCallback>(description["evaluate"], *this);
    model.context = callback.get();
  }
  const ModelFunctions functions =
      calls_r() ? callback_functions(scales + 1) : read_library(description, model);
  expect((scales == 1 || scales == 2) && functions.equation_count == scales + 1, "scales");

  int first = 0;
  for (int k = 0; k < scales; ++k) {
    const Rcpp::List given = equations[k];
    model.scales.push_back({first, given["steps"],
                            read_equation(given, functions.equations[k], model.states()),
                            read_correlation(given)});
    expect(model.scales.back().steps > 0, "sub-steps");
    first += model.scales.back().size();
  }
  expect(first == model.states(), "initial states");
  model.signal = read_equation(equations[scales], functions.equations[scales], model.states());
  model.error_correlation = read_correlation(equations[scales]);
  model.derive = functions.derive;

  const Rcpp::List sds = description["sds"];
  model.constant_sds = Rcpp::as<std::vector<double>>(sds["constant"]);
  model.sds = {first + model.series(), {functions.sds}, {}, false, sds["steady"],
               sds["steady"],          sds["on_lanes"]};
  expect(model.constant_sds.empty() ? functions.sds != nullptr
                                    : length(model.constant_sds) == model.sds.outputs,
         "sds");
}

const Equation& BoundModel::equation(const std::string& name) const {
  const auto index = std::find(names.begin(), names.end(), name) - names.begin();
  expect(index < length(names), "name of an equation");
  return index < length(model.scales) ? model.scales[index].drift : model.signal;
}

}  // namespace nestedsmoother
