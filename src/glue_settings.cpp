// Reads the layers' settings and the rows of data.
#include "glue.h"
#include "math/eigen_view.h"

namespace nestedsmoother {
namespace {

std::uint32_t read_row_index(double index) {
  expect(index >= 0 && index < 0x1p32, "number of a row");
  return static_cast<std::uint32_t>(index);
}

// A layer lists only the settings that it has.
template <typename Value>
void read_if_given(const Rcpp::List& settings, const char* name, Value& value) {
  if (settings.containsElementNamed(name)) value = Rcpp::as<Value>(settings[name]);
}

Resampling read_resampling(const Rcpp::List& settings) {
  if (!settings.containsElementNamed("resampling")) return Resampling::kSystematic;
  return read_choice<Resampling>(
      settings["resampling"],
      {{"systematic", Resampling::kSystematic}, {"multinomial", Resampling::kMultinomial}});
}

// The Gaussians have a column of `means` each, and share the upper triangular `root`.
void read_handover(const Rcpp::List& handover, LayerSettings& layer) {
  const Matrix means = read_matrix(handover["means"]);
  const Matrix root = read_matrix(handover["root"]);
  const auto shares = Rcpp::as<std::vector<double>>(handover["shares"]);
  const int dimension = length(unknown_parameters(layer.priors));
  expect(means.rows() == dimension && means.columns() == length(shares) && !shares.empty() &&
             root.rows() == dimension && root.columns() == dimension,
         "handover");
  layer.handover_row = read_row_index(handover["row"]);
  for (int k = 0; k < length(shares); ++k) {
    layer.reference.push_back({shares[k], as_eigen(means).col(k).transpose(), as_eigen(root)});
  }
}

void read_legs(const Rcpp::List& legs, Table& table) {
  SEXP values = legs["values"];
  const auto counts = Rcpp::as<std::vector<int>>(legs["counts"]);
  const std::ptrdiff_t size = kLegFields + table.inputs;
  expect(TYPEOF(values) == REALSXP && length(counts) == table.rows, "legs");
  table.legs = REAL(values);
  table.first_legs.assign(1, 0);
  for (int row = 0; row < table.rows; ++row) {
    const std::ptrdiff_t end = table.first_legs.back() + counts[row];
    expect(counts[row] >= 0 && end * size <= Rf_xlength(values), "legs");
    double steps = 0;
    for (std::ptrdiff_t leg = table.first_legs.back(); leg < end; ++leg) {
      const double own = table.legs[leg * size + kLegSteps];
      expect(own >= 1 && own == std::floor(own), "legs");
      steps += own;
    }
    expect(steps == table.steps[row], "legs");
    table.first_legs.push_back(end);
  }
}

}  // namespace

LayerSettings read_layer_settings(const Rcpp::List& settings, const Model& model) {
  LayerSettings layer;
  layer.kind = read_choice<LayerKind>(settings["kind"], {{"jitter", LayerKind::kJitter},
                                                         {"replay", LayerKind::kReplay},
                                                         {"given", LayerKind::kGiven},
                                                         {"ensemble", LayerKind::kEnsemble},
                                                         {"gaussian", LayerKind::kGaussian}});
  layer.particles = settings["particles"];
  layer.priors = read_marginals(settings["priors"]);
  layer.seed = read_seed(settings["seed"]);
  layer.resampling = read_resampling(settings);
  layer.jitter_sd.resize(model.parameters);
  read_if_given(settings, "ess_threshold", layer.ess_threshold);
  read_if_given(settings, "jitter_sd", layer.jitter_sd);
  read_if_given(settings, "mirrors_jitter", layer.mirrors_jitter);
  read_if_given(settings, "inflation", layer.inflation);
  read_if_given(settings, "has_unknown_noise", layer.has_unknown_noise);
  read_if_given(settings, "forgets", layer.forgets);
  if (settings.containsElementNamed("handover")) read_handover(settings["handover"], layer);
  read_if_given(settings, "centre", layer.centre);
  read_if_given(settings, "corrected_rows", layer.corrected_rows);
  if (settings.containsElementNamed("approximations")) {
    for (const Rcpp::List kept : Rcpp::List(settings["approximations"])) {
      const auto size = static_cast<int>(Rf_xlength(kept["weights"]));
      layer.approximations.push_back({kept["rows"], Sample(size, model.parameters)});
      read_sample(kept, layer.approximations.back().sample);
    }
  }
  expect(
      layer.kind != LayerKind::kGaussian ||
          (layer.particles > 1 && layer.particles == length(unknown_parameters(layer.priors)) + 1),
      "parameter layer");
  expect(layer.particles > 0 && length(layer.priors) == model.parameters &&
             length(layer.jitter_sd) == model.parameters,
         "parameter layer");
  return layer;
}

FilterSettings read_filter_settings(const Rcpp::List& settings, const Model& model) {
  FilterSettings filter;
  filter.kind = Listed<FilterKind>::find(Rcpp::as<std::string>(settings["kind"]));
  filter.rule = read_choice<Rule>(
      settings["rule"], {{"linearised", Rule::kLinearised}, {"unscented", Rule::kUnscented}});
  filter.member_kind =
      read_choice<MemberKind>(settings["member_kind"], {{"sampled", MemberKind::kSampled},
                                                        {"gaussian", MemberKind::kGaussian},
                                                        {"printed", MemberKind::kPrinted}});
  const Rcpp::List shape = settings["shape"];
  filter.particles = shape["particles"];
  filter.neighbours = shape["neighbours"];
  filter.noise_parameters = read_indices(shape["noise_parameters"], model.parameters);
  filter.members = shape["members"];
  filter.lag = read_lag_shape(shape);
  filter.shared_covariance = settings["shared_covariance"];
  filter.resampling = read_resampling(settings);
  read_if_given(settings, "ess_threshold", filter.ess_threshold);
  read_if_given(settings, "regularises", filter.regularises);
  read_if_given(settings, "inflation", filter.inflation);
  read_if_given(settings, "adaptive_inflation", filter.adaptive_inflation);
  read_if_given(settings, "radius", filter.radius);
  read_if_given(settings, "guide_passes", filter.guide_passes);
  read_if_given(settings, "quadrature_level", filter.quadrature_level);
  read_if_given(settings, "steps_together", filter.steps_together);
  if (settings.containsElementNamed("correction")) {
    filter.correction =
        std::make_shared<FilterSettings>(read_filter_settings(settings["correction"], model));
  }
  if (filter.kind.layer == "regimes") {
    filter.regimes = read_matrix(settings["regimes"]);
    expect(filter.regimes.rows() == model.states() && filter.regimes.columns() > 0 &&
               filter.members % filter.regimes.columns() == 0 && model.has_process(),
           "regimes");
  }

  const bool joint = filter.kind.layer == "gaussian";
  const bool sampled = filter.member_kind == MemberKind::kSampled;
  const int gaussian = joint     ? (filter.lag.gaussian == 0 ? 0 : model.states())
                       : sampled ? 0
                                 : std::min(filter.lag.gaussian, model.slowest().first);
  expect(filter.members >= (joint || filter.resamples() ? 1 : 2), "number of members");
  expect(filter.lag.states == model.states() && filter.lag.gaussian == gaussian &&
             (joint || sampled || gaussian > 0) && (!joint || filter.lag.first_state == 0) &&
             (joint || !filter.neighbours) && (sampled || !filter.is_local()) &&
             (sampled || !filter.kind.is_guided),
         "shape of the filter state");
  return filter;
}

Table read_table(const Rcpp::List& rows, const Model& model) {
  // Coercion would make a copy that nothing keeps alive, so the types must be exact.
  const auto numbers = [&](const char* name, R_xlen_t size) -> const double* {
    SEXP values = rows[name];
    expect(TYPEOF(values) == REALSXP && Rf_xlength(values) == size, "rows of data");
    return REAL(values);
  };
  SEXP steps = rows["steps"];
  expect(TYPEOF(steps) == INTSXP, "steps");
  const R_xlen_t count = Rf_xlength(steps);
  Table table;
  table.first_index = read_row_index(*numbers("first_index", 1));
  table.rows = static_cast<int>(count);
  if (rows.containsElementNamed("past")) table.past = rows["past"];
  expect(table.past >= 0 && table.past <= table.rows, "rows to replay");
  table.series = model.series();
  table.inputs = std::max(model.inputs, static_cast<int>(Rf_xlength(rows["inputs"]) / (count + 1)));
  table.times = numbers("times", count + 1);
  table.input_values = numbers("inputs", (count + 1) * table.inputs);
  table.steps = INTEGER(steps);
  expect(std::none_of(table.steps, table.steps + count, [](int own) { return own < 0; }), "steps");
  if (Rf_isNull(rows["values"]) == 0) table.values = numbers("values", count * table.series);
  if (rows.containsElementNamed("legs") && Rf_isNull(rows["legs"]) == 0)
    read_legs(rows["legs"], table);
  for (R_xlen_t at = 0; at <= count; ++at)
    check_inputs(model, table.input_values + at * table.inputs, table.inputs);
  for (R_xlen_t leg = 0; table.legs != nullptr && leg < table.first_legs.back(); ++leg)
    check_inputs(model, table.legs + leg * (kLegFields + table.inputs) + kLegFields, table.inputs);
  return table;
}

}  // namespace nestedsmoother
