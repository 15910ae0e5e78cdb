#include "law/conditional.h"

#include <array>
#include <map>
#include <stdexcept>

namespace nestedsmoother {
namespace {

constexpr int kMostOperands = 3;

using Values = const double*;

double flag(bool holds) { return holds ? 1 : 0; }

const std::map<std::string, double (*)(Values)>& formula_functions() {
  static const std::map<std::string, double (*)(Values)> functions{
      {"exp", [](Values x) { return std::exp(x[0]); }},
      {"expm1", [](Values x) { return std::expm1(x[0]); }},
      {"log", [](Values x) { return std::log(x[0]); }},
      {"lgamma", [](Values x) { return std::lgamma(x[0]); }},
      {"log1p", [](Values x) { return std::log1p(x[0]); }},
      {"log2", [](Values x) { return std::log2(x[0]); }},
      {"log10", [](Values x) { return std::log10(x[0]); }},
      {"sqrt", [](Values x) { return std::sqrt(x[0]); }},
      {"sin", [](Values x) { return std::sin(x[0]); }},
      {"cos", [](Values x) { return std::cos(x[0]); }},
      {"tan", [](Values x) { return std::tan(x[0]); }},
      {"asin", [](Values x) { return std::asin(x[0]); }},
      {"acos", [](Values x) { return std::acos(x[0]); }},
      {"atan", [](Values x) { return std::atan(x[0]); }},
      {"sinh", [](Values x) { return std::sinh(x[0]); }},
      {"cosh", [](Values x) { return std::cosh(x[0]); }},
      {"tanh", [](Values x) { return std::tanh(x[0]); }},
      {"asinh", [](Values x) { return std::asinh(x[0]); }},
      {"acosh", [](Values x) { return std::acosh(x[0]); }},
      {"atanh", [](Values x) { return std::atanh(x[0]); }},
      {"abs", [](Values x) { return std::abs(x[0]); }},
      {"floor", [](Values x) { return std::floor(x[0]); }},
      {"ceiling", [](Values x) { return std::ceil(x[0]); }},
      {"negate", [](Values x) { return -x[0]; }},
      {"held", [](Values x) { return x[0]; }},
      {"plogis", [](Values x) { return 1 / (1 + std::exp(-x[0])); }},
      {"sign", [](Values x) { return flag(x[0] > 0) - flag(x[0] < 0); }},
      {"!", [](Values x) { return flag(x[0] == 0); }},
      {"+", [](Values x) { return x[0] + x[1]; }},
      {"-", [](Values x) { return x[0] - x[1]; }},
      {"*", [](Values x) { return x[0] * x[1]; }},
      {"/", [](Values x) { return x[0] / x[1]; }},
      {"^", [](Values x) { return std::pow(x[0], x[1]); }},
      {"%%", [](Values x) { return x[0] - x[1] * std::floor(x[0] / x[1]); }},
      {"%/%", [](Values x) { return std::floor(x[0] / x[1]); }},
      {"atan2", [](Values x) { return std::atan2(x[0], x[1]); }},
      {"pmin", [](Values x) { return std::min(x[0], x[1]); }},
      {"pmax", [](Values x) { return std::max(x[0], x[1]); }},
      {"<", [](Values x) { return flag(x[0] < x[1]); }},
      {"<=", [](Values x) { return flag(x[0] <= x[1]); }},
      {">", [](Values x) { return flag(x[0] > x[1]); }},
      {">=", [](Values x) { return flag(x[0] >= x[1]); }},
      {"==", [](Values x) { return flag(x[0] == x[1]); }},
      {"!=", [](Values x) { return flag(x[0] != x[1]); }},
      {"&", [](Values x) { return flag(x[0] != 0 && x[1] != 0); }},
      {"|", [](Values x) { return flag(x[0] != 0 || x[1] != 0); }},
      {"ifelse", [](Values x) { return x[0] != 0 ? x[1] : x[2]; }},
  };
  return functions;
}

}  // namespace

void Expression::append(const std::string& term, double number) {
  const Kind kind = term == "number"       ? Kind::kNumber
                    : term == "parameters" ? Kind::kParameter
                    : term == "inputs"     ? Kind::kInput
                    : term == "time"       ? Kind::kTime
                                           : Kind::kFunction;
  const auto found = formula_functions().find(term);
  if (kind == Kind::kFunction && found == formula_functions().end())
    throw std::invalid_argument("unknown function " + term);
  terms_.push_back({kind, number, kind == Kind::kFunction ? found->second : nullptr});
}

bool Expression::is_whole(int parameters, int inputs) const {
  double depth = 0;
  for (const auto& [kind, number, function] : terms_) {
    const double most = kind == Kind::kParameter ? parameters
                        : kind == Kind::kInput   ? inputs
                                                 : depth;
    if (kind != Kind::kNumber && kind != Kind::kTime && !(number >= 1 && number <= most))
      return false;
    depth += kind == Kind::kFunction ? 1 - std::floor(number) : 1;
    if (kind == Kind::kFunction && number > kMostOperands) return false;
  }
  return depth == 1;
}

void Expression::evaluate(Matrix& stack, int row, const LawPlaces& places) const {
  for (const auto& [kind, number, function] : terms_) {
    const int whole = kind == Kind::kNumber || kind == Kind::kTime ? 0 : static_cast<int>(number);
    if (kind == Kind::kFunction) row -= whole;
    stack.reshape(std::max(stack.rows(), row + 1), places.count);
    double* const out = stack[row];
    if (kind == Kind::kParameter) {
      std::copy_n(places.parameters[whole - 1], places.count, out);
    } else if (kind == Kind::kFunction) {
      std::array<double, kMostOperands> operands{};
      for (int j = 0; j < places.count; ++j) {
        for (int k = 0; k < whole; ++k) operands[k] = stack[row + k][j];
        out[j] = function(operands.data());
      }
    } else {
      std::fill_n(out, places.count,
                  kind == Kind::kInput  ? places.inputs[whole - 1]
                  : kind == Kind::kTime ? places.time
                                        : number);
    }
    ++row;
  }
}

void ConditionalLaw::find_arguments(Matrix& out, const LawPlaces& places) const {
  out.reshape(length(arguments), places.count);
  for (int k = 0; k < length(arguments); ++k) arguments[k].evaluate(out, k, places);
}

void ConditionalLaw::apply(const LawPlaces& places, Matrix& scratch) const {
  find_arguments(scratch, places);
  law->quantiles(places.parameters[parameter], scratch, places.count);
}

void ConditionalLaw::find_probits(double* out, const LawPlaces& places, Matrix& scratch) const {
  find_arguments(scratch, places);
  for (int j = 0; j < places.count; ++j)
    out[j] = law->probit(scratch.at(0, j), places.parameters[parameter][j]);
}

}  // namespace nestedsmoother
