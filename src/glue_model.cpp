// Reads a model's description, and lets the engine call a model written as R functions.
#include "glue.h"

namespace nestedsmoother {

class RCallback {
 public:
  RCallback(const Rcpp::Function& evaluate, const BoundModel& bound)
      : evaluate_(evaluate), bound_(&bound) {}

  template <int Index>
  static void equation(const Call& call) {
    static_cast<const RCallback*>(call.context)->evaluate(Index, call);
  }

 private:
  void evaluate(int index, const Call& call) const {
    const Model& model = bound_->model;
    const Equation& equation = *bound_->equations[index];
    const int outputs = equation.outputs;
    const Rcpp::NumericMatrix states = write_matrix({call.states.data, call.states.stride},
                                                    &equation == &model.law_arguments ? kMostSignals
                                                    : equation.reads_states ? model.states()
                                                                            : 0,
                                                    call.members);
    // Formulas take a column for each member, and a function one column for all.
    Rcpp::NumericMatrix parameters(model.parameters, equation.on_lanes ? call.members : 1);
    for (int k = 0; k < model.parameters; ++k) {
      for (int j = 0; j < parameters.ncol(); ++j) {
        parameters(k, j) =
            equation.on_lanes ? call.coefficients[k][j % call.period] : call.parameters[k];
      }
    }
    const Rcpp::NumericVector inputs(call.inputs, call.inputs + model.inputs);
    const Rcpp::NumericMatrix result =
        evaluate_(bound_->names[index], states, parameters, inputs, call.time, call.formula + 1,
                  call.place + 1, call.value);
    expect(result.nrow() == outputs && result.ncol() == call.members, "model function");
    for (int i = 0; i < outputs; ++i) {
      for (int j = 0; j < call.members; ++j) call.out[i][j] = result(i, j);
    }
  }

  Rcpp::Function evaluate_;
  const BoundModel* bound_;
};

namespace {

Correlation read_correlation(const Rcpp::List& equation, int size) {
  SEXP values = equation["correlation"];
  if (Rf_isNull(values) != 0) return {};
  const Rcpp::NumericMatrix matrix(values);
  expect(matrix.nrow() == size && matrix.ncol() == size, "correlation");
  return Correlation(read_matrix(matrix));
}

Equation read_equation(const Rcpp::List& given, const EquationFunctions& functions, int states) {
  Equation equation{given["size"],
                    functions,
                    {},
                    given["linear"],
                    given["steady"],
                    given["autonomous"],
                    given["on_lanes"],
                    given["reads_states"]};
  const Rcpp::IntegerMatrix pattern = given["pattern"];
  expect(equation.outputs > 0 && pattern.ncol() == 2, "equation");
  for (int k = 0; k < pattern.nrow(); ++k) {
    const int row = pattern(k, 0);
    const int column = pattern(k, 1);
    expect(row >= 1 && row <= equation.outputs && column >= 1 && column <= states,
           "Jacobian pattern");
    equation.pattern.push_back({row - 1, column - 1});
  }
  equation.curved = given.containsElementNamed("curved")
                        ? Rcpp::as<std::vector<bool>>(given["curved"])
                        : std::vector<bool>(pattern.nrow(), true);
  expect(equation.curved.size() == equation.pattern.size(), "Jacobian pattern");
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

template <int... Index>
ModelFunctions callback_functions(int count, std::integer_sequence<int, Index...> /*indices*/) {
  static constexpr EquationFunctions kEquations[] = {{RCallback::equation<Index>}...};
  return {kContractVersion, kEquations, std::min<int>(count, sizeof...(Index))};
}

void read_stepping(const Rcpp::List& description, Model& model) {
  const Rcpp::List given = description["stepping"];
  const auto scheme = read_choice<SchemeKind>(given["scheme"], {{"euler", SchemeKind::kEuler},
                                                                {"rk4", SchemeKind::kRungeKutta},
                                                                {"stiff", SchemeKind::kStiff},
                                                                {"exact", SchemeKind::kExact}});
  model.stepping = {
      scheme, given["may_turn_stiff"], given["tolerance"], given["variance_tolerance"],
      read_choice<SlowingRule>(description["slowing"], {{"never", SlowingRule::kNever},
                                                        {"if forgetful", SlowingRule::kIfForgetful},
                                                        {"always", SlowingRule::kAlways}})};
  model.lower_bounds = Rcpp::as<std::vector<double>>(description["lower_bounds"]);
  model.upper_bounds = Rcpp::as<std::vector<double>>(description["upper_bounds"]);
  expect(std::equal(model.lower_bounds.begin(), model.lower_bounds.end(),
                    model.upper_bounds.begin(), model.upper_bounds.end(), std::less_equal<>()) &&
             (!model.is_bounded() || length(model.lower_bounds) == model.states()),
         "bounds");
  const Rcpp::NumericMatrix loadings = description["loadings"];
  for (int k = 0; k < loadings.nrow(); ++k) {
    model.loadings.push_back({read_index(loadings(k, 0), model.states()),
                              read_index(loadings(k, 1), model.diffusion.outputs),
                              static_cast<int>(loadings(k, 2)), loadings(k, 3)});
  }
}

void read_guards(const Rcpp::List& description, Model& model) {
  const Rcpp::LogicalMatrix guards = description["guards"];
  expect(guards.nrow() == model.guard_values.outputs && guards.ncol() == 4, "guards");
  for (int k = 0; k < guards.nrow(); ++k) {
    model.guards.push_back(
        {guards(k, 0) != 0, guards(k, 1) != 0, guards(k, 2) != 0, guards(k, 3) != 0});
  }
}

// A row for each end.
std::vector<Flow> read_ends(const Rcpp::NumericMatrix& ends, const Model& model) {
  enum Column { kFlow, kState, kIsNoise, kTypical };
  std::vector<Flow> flows;
  for (int k = 0; k < ends.nrow(); ++k) {
    const int flow = read_index(ends(k, kFlow), ends.nrow());
    flows.resize(std::max(flow + 1, length(flows)));
    flows[flow].is_noise = ends(k, kIsNoise) != 0;
    flows[flow].ends.push_back({read_index(ends(k, kState), model.states()), k, ends(k, kTypical)});
  }
  return flows;
}

void read_flows(const Rcpp::List& description, Model& model) {
  const Rcpp::NumericMatrix ends = description["flows"];
  expect(ends.nrow() == model.flow_terms.outputs && (ends.nrow() == 0 || model.is_bounded()),
         "flows");
  model.flows = read_ends(ends, model);
  model.curved_flows = read_ends(description["curved_flows"], model);
  model.is_flow_end.resize(model.states());
  for (const Flow& flow : model.flows) {
    for (const FlowEnd& end : flow.ends) model.is_flow_end[end.state] = true;
  }
}

std::vector<FastDependence> read_dependences(const Rcpp::List& description, const Model& model) {
  const Rcpp::List given = description["fast_dependence"];
  const Rcpp::NumericMatrix table = given["fields"];
  expect(table.ncol() == 5 && (table.nrow() == 0 || table.nrow() == model.states()),
         "dependence on the fast states");
  std::vector<FastDependence> dependences(table.nrow());
  for (int i = 0; i < table.nrow(); ++i) {
    dependences[i] = {table(i, 0), table(i, 1) != 0, table(i, 2) != 0, table(i, 3) != 0,
                      table(i, 4) != 0};
  }
  const auto read_pairs = [&](const char* name, std::set<int> FastDependence::*part) {
    const Rcpp::NumericMatrix pairs = given[name];
    expect(pairs.ncol() == 2, "dependence on the fast states");
    for (int k = 0; k < pairs.nrow(); ++k) {
      (dependences[read_index(pairs(k, 0), table.nrow())].*part)
          .insert(read_index(pairs(k, 1), model.slowest().first));
    }
  };
  read_pairs("reads", &FastDependence::reads);
  read_pairs("noise_reads", &FastDependence::noise_reads);
  return dependences;
}

}  // namespace

void check_inputs(const Model& model, const double* inputs, int count) {
  expect(count >= model.inputs && (model.recalled_series.empty() ||
                                   inputs[model.inputs - 1] <= count - model.inputs + 1.5),
         "inputs");
}

void check_point(const Model& model, const Rcpp::NumericMatrix& states,
                 const std::vector<double>& parameters, const std::vector<double>& inputs) {
  expect(states.nrow() == model.states() && length(parameters) == model.parameters,
         "point of evaluation");
  check_inputs(model, inputs.data(), length(inputs));
}

BoundModel::BoundModel(const Rcpp::List& description) {
  constexpr int kMostEquations = 32;
  const Rcpp::List given = description["equations"];
  names = Rcpp::as<std::vector<std::string>>(given.names());
  model.parameters = description["parameters"];
  model.inputs = description["inputs"];
  model.series_count = description["series"];
  model.initial = read_marginals(description["initial"]);
  if (description.containsElementNamed("evaluate")) {
    callback = std::make_shared<RCallback>(description["evaluate"], *this);
    model.context = callback.get();
  }
  const ModelFunctions functions =
      calls_r()
          ? callback_functions(length(names), std::make_integer_sequence<int, kMostEquations>())
          : read_library(description, model);
  expect(functions.equation_count == length(names), "equations");
  model.derive = functions.derive;

  const auto scales = Rcpp::as<std::vector<std::string>>(description["scales"]);
  model.scales.resize(scales.size());
  for (int k = 0; k < length(names); ++k) {
    const auto scale = std::find(scales.begin(), scales.end(), names[k]) - scales.begin();
    Equation* const equation = scale < length(scales)
                                   ? &model.scales[scale].drift
                                   : read_choice<Equation*>(Rcpp::CharacterVector(names[k]),
                                                            {{"fast", &fast_drifts},
                                                             {"observe", &model.signal},
                                                             {"sds", &model.sds},
                                                             {"diffusion", &model.diffusion},
                                                             {"jump", &model.jump},
                                                             {"step", &model.step},
                                                             {"switches", &model.switches},
                                                             {"guards", &model.guard_values},
                                                             {"flows", &model.flow_terms},
                                                             {"laws", &model.law_arguments},
                                                             {"initial", &model.initial_arguments},
                                                             {"own_draws", &model.own_draws.values},
                                                             {"maps", &model.maps.values},
                                                             {"rates", &model.rates},
                                                             {"amounts", &model.amounts.values},
                                                             {"where", &model.quantities}});
    *equation = read_equation(given[k], functions.equations[k],
                              model.states() + (equation == &model.rates ? 1 : 0));
    equations.push_back(equation);
  }
  // A damaged fit may ask for these of a model that has none.
  for (Equation* const equation : {&model.jump, &model.quantities}) {
    if (!equation->exists())
      equation->functions.value = [](const Call&) { expect(false, "model"); };
  }
  int first = 0;
  for (int k = 0; k < length(model.scales); ++k) {
    const Rcpp::List own = given[scales[k]];
    Scale& scale = model.scales[k];
    scale.first = first;
    scale.steps = own["steps"];
    scale.correlation = read_correlation(own, scale.size());
    expect(scale.steps > 0, "sub-steps");
    first += scale.size();
  }
  expect(first == model.states() && model.signal.outputs >= model.series(), "initial states");
  model.error_correlation = read_correlation(given["observe"], model.signal.outputs);

  model.constant_sds = Rcpp::as<std::vector<double>>(description["constant_sds"]);
  if (!model.sds.exists()) model.sds = {length(model.constant_sds), {}, {}, false, true};
  expect(model.sds.outputs == first + model.signal.outputs, "sds");
  read_stepping(description, model);
  read_guards(description, model);
  read_flows(description, model);
  read_laws(description, model);
  read_process(description, model);
  if (description.containsElementNamed("original")) {
    original = std::make_unique<BoundModel>(Rcpp::List(description["original"]));
    model.original = &original->model;
  }
  if (model.stepping.may_turn_stiff) {
    model.averaging = plan_averaging(model, read_dependences(description, model));
  }
  for (const double state : Rcpp::as<std::vector<double>>(description["quantity_states"])) {
    model.quantity_states.push_back(read_index(state, model.states()));
  }
}

const Equation& BoundModel::equation(const std::string& name) const {
  const auto index = std::find(names.begin(), names.end(), name) - names.begin();
  expect(index < length(names), "name of an equation");
  return *equations[index];
}

}  // namespace nestedsmoother
