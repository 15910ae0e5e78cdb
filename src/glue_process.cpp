// Reads a model's maps and reactions, and finds the states that a few regimes can be in.
#include "glue.h"
#include "process/process.h"
#include "process/regimes.h"

namespace nestedsmoother {
namespace {

void read_network(const Rcpp::List& given, Model& model) {
  enum Column { kRow, kState, kAmount, kOutput };
  Network& network = model.network;
  network.states = model.states();
  network.rows = model.rates.outputs;
  network.moving_rows = read_index(given["moving_rows"], network.rows) + 1;
  network.reactions = read_index(given["reactions"], network.moving_rows) + 1;
  network.pattern = model.rates.pattern;
  network.counts = read_indices(given["counts"], network.states);
  network.bounded = read_indices(given["bounded"], length(model.lower_bounds));
  const Rcpp::NumericMatrix changes = given["changes"];
  for (int k = 0; k < changes.nrow(); ++k) {
    const double output = changes(k, kOutput);
    network.changes.push_back(
        {read_index(changes(k, kRow), network.moving_rows),
         read_index(changes(k, kState), network.states), changes(k, kAmount),
         output == 0 ? Change::kNone : read_index(output, model.amounts.values.outputs)});
  }
  network.complete(read_indices(given["read_by_noise"], network.states),
                   read_indices(given["never_averaged"], network.states));
}

}  // namespace

void read_process(const Rcpp::List& description, Model& model) {
  model.mapped_states = read_indices(description["mapped_states"], model.states());
  expect(length(model.mapped_states) == model.maps.values.outputs, "maps");
  if (model.rates.exists()) read_network(description["network"], model);
  if (model.has_process()) {
    const Rcpp::List stepping = description["stepping"];
    model.process = Rcpp::as<std::string>(stepping["process"]);
    expect(Listed<ProcessKind>::find(model.process).has_fixed_step != model.is_adaptive(),
           "process");
  }
  model.has_drifts = description["has_drifts"];
  model.has_delayed_jumps = description["has_delayed_jumps"];
  for (const double series : Rcpp::as<std::vector<double>>(description["recalled_series"]))
    model.recalled_series.push_back(read_index(series + 1, model.series() + 1) - 1);
}

}  // namespace nestedsmoother

using namespace nestedsmoother;

// The states that the model can reach, a column each, under any column of `parameters` and on the
// way to any of the rows. NULL if there are over `most`.
// [[Rcpp::export(rng = false)]]
SEXP engine_regimes(const Rcpp::List& description, const Rcpp::NumericMatrix& parameters,
                    const Rcpp::List& rows, int most) {
  const BoundModel bound(description);
  const Table table = read_table(rows, bound.model);
  expect(parameters.nrow() == bound.model.parameters, "parameters");
  const Matrix found = find_regimes(bound.model, read_matrix(parameters), table, most);
  if (found.columns() == 0) return R_NilValue;
  return write_matrix(found, found.rows(), found.columns());
}
