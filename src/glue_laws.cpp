// Reads laws, wherever they stand, and gives R their quantiles.
#include "glue.h"

namespace nestedsmoother {
namespace {

PlacedLaw read_placed_law(const std::vector<LawPointer>& laws, double law, double formula,
                          double place) {
  return {law == 0 ? nullptr : laws[read_index(law, length(laws))], static_cast<int>(formula) - 1,
          static_cast<int>(place) - 1};
}

void read_series_laws(const Rcpp::List& description, const std::vector<LawPointer>& laws,
                      Model& model) {
  enum Column { kLaw, kCensored, kFormula, kPlace, kFirstSignal };
  const Rcpp::NumericMatrix table = description["laws"];
  expect(table.nrow() == 0 || table.nrow() == model.series(), "laws");
  for (int k = 0; k < table.nrow(); ++k) {
    SeriesLaw own{read_placed_law(laws, table(k, kLaw), table(k, kFormula), table(k, kPlace)),
                  table(k, kCensored) != 0,
                  {}};
    for (int column = kFirstSignal; column < table.ncol() && table(k, column) > 0; ++column) {
      own.signals.push_back(read_index(table(k, column), model.signal.outputs));
    }
    model.laws.push_back(own);
  }
  for (const int series : read_indices(description["own_series"], length(model.laws)))
    model.laws[series].is_users_own = true;
  model.counted_series = read_indices(description["counted_series"], model.series());
}

}  // namespace

LawPointer read_law(SEXP form) {
  if (TYPEOF(form) == STRSXP) return named_law(Rcpp::as<std::string>(form));
  const Rcpp::List given(form);
  expect(given.size() > 1, "law");
  std::vector<LawPointer> parts;
  for (int k = 1; k < given.size(); ++k) parts.push_back(read_law(given[k]));
  const bool is_mixture = read_choice<bool>(given[0], {{"mixture", true}, {"truncated", false}});
  return is_mixture ? mixture_law(std::move(parts)) : truncated_law(parts.front());
}

ConditionalLaw read_conditional_law(const Rcpp::List& given, int parameters, int inputs) {
  ConditionalLaw own{read_index(given["parameter"], parameters), read_law(given["form"]), {}};
  for (const Rcpp::NumericVector numbers : Rcpp::List(given["arguments"])) {
    const auto terms = Rcpp::as<std::vector<std::string>>(numbers.names());
    Expression& expression = own.arguments.emplace_back();
    for (int k = 0; k < length(terms); ++k) expression.append(terms[k], numbers[k]);
    expect(expression.is_whole(parameters, inputs), "argument of a law");
  }
  expect(length(own.arguments) == own.law->arguments(), "arguments of a law");
  return own;
}

void read_laws(const Rcpp::List& description, Model& model) {
  std::vector<LawPointer> laws;
  for (SEXP form : Rcpp::List(description["law_forms"])) laws.push_back(read_law(form));
  read_series_laws(description, laws, model);
  const Rcpp::NumericMatrix initial = description["initial_laws"];
  for (int k = 0; k < initial.nrow(); ++k) {
    const LawPointer& law = laws[read_index(initial(k, 1), length(laws))];
    expect(law->arguments() * initial.nrow() <= model.initial_arguments.outputs, "initial laws");
    model.initial_laws.push_back({read_index(initial(k, 0), model.states()), law});
  }
  for (const Rcpp::List given : Rcpp::List(description["varying_laws"]))
    model.varying_laws.push_back(read_conditional_law(given, model.parameters, model.inputs));
  const Rcpp::NumericMatrix draws = description["draws"];
  for (int k = 0; k < draws.nrow(); ++k) {
    model.draws.push_back(
        {read_placed_law(laws, draws(k, 0), draws(k, 1), draws(k, 2)), draws(k, 3) != 0});
  }
  const Rcpp::List needed = description["draws_needed"];
  model.maps.draws = read_indices(needed["maps"], draws.nrow());
  model.amounts.draws = read_indices(needed["amounts"], draws.nrow());
  model.own_draws.draws = read_indices(needed["own_draws"], draws.nrow());
}

}  // namespace nestedsmoother

using namespace nestedsmoother;

// Applies laws in their order to the parameters, which have a column for each set. A parameter that
// has a law begins as its probit.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix engine_apply_laws(const Rcpp::List& laws, const Rcpp::NumericMatrix& parameters,
                                      const std::vector<double>& inputs, double time) {
  Matrix values = read_matrix(parameters);
  Matrix scratch;
  for (const Rcpp::List given : laws) {
    read_conditional_law(given, values.rows(), length(inputs))
        .apply({values, values.columns(), inputs.data(), time}, scratch);
  }
  return write_matrix(values, values.rows(), values.columns());
}
