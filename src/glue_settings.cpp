// Reads the layers' settings and the rows of data.
#include "glue.h"

namespace nestedsmoother {
namespace {

template <typename Choice>
Choice read_choice(SEXP value, std::initializer_list<std::pair<const char*, Choice>> choices) {
  const auto name = Rcpp::as<std::string>(value);
  for (const auto& [label, choice] : choices) {
    if (name == label) return choice;
  }
  throw std::invalid_argument("unknown layer");
}

SlowSettings read_inner_settings(const Rcpp::List& settings) {
  SlowSettings slow;
  slow.kind = read_choice<SlowKind>(
      settings["slow"],
      {{"smc", SlowKind::kSmc}, {"enkf", SlowKind::kEnkf}, {"gaussian", SlowKind::kGaussian}});
  slow.members = settings["members"];
  expect(slow.members >= (slow.kind == SlowKind::kEnkf ? 2 : 1), "number of members");
  slow.ess_threshold = settings["slow_ess_threshold"];
  slow.inflation = settings["slow_inflation"];
  slow.adaptive_inflation = settings["slow_adaptive"];
  slow.fast.kind = read_choice<FastKind>(
      settings["fast"],
      {{"sampled", FastKind::kSampled}, {"ekf", FastKind::kEkf}, {"ukf", FastKind::kUkf}});
  slow.fast.shared_covariance = settings["shared_covariance"];
  slow.fast.as_printed = settings["as_printed"];
  slow.fast.gaussian_slow = slow.kind == SlowKind::kGaussian;
  expect(!slow.fast.gaussian_slow ||
             (slow.members == 1 && slow.fast.kind != FastKind::kSampled && !slow.fast.as_printed),
         "slow layer");
  return slow;
}

}  // namespace

std::uint64_t read_seed(double seed) {
  expect(std::abs(seed) <= 0x1p53, "seed");
  return static_cast<std::uint64_t>(static_cast<std::int64_t>(seed));
}

Settings read_settings(const Rcpp::List& settings, const BoundModel& bound) {
  Settings result;
  result.kind =
      read_choice<ParameterKind>(settings["parameters"], {{"jitter", ParameterKind::kJitter},
                                                          {"replay", ParameterKind::kReplay},
                                                          {"enkf", ParameterKind::kKalman}});
  result.particles = settings["particles"];
  result.ess_threshold = settings["ess_threshold"];
  result.inflation = settings["inflation"];
  result.jitter_sd = Rcpp::as<std::vector<double>>(settings["jitter_sd"]);
  result.priors = read_marginals(settings["priors"]);
  result.seed = read_seed(settings["seed"]);
  result.slow = read_inner_settings(settings);
  if (result.kind == ParameterKind::kKalman)
    result.slow.fast.particles_with_same_noise = result.particles;
  const TrailShape trail = result.slow.trail = read_trail_shape(settings["shape"]);
  expect(trail.states == bound.model.states() &&
             trail.gaussian == count_gaussian(bound.model, result.slow.fast),
         "shape of the filter state");
  expect(result.particles > 0 && length(result.priors) == bound.parameters &&
             length(result.jitter_sd) == bound.parameters,
         "parameter layer");
  return result;
}

Table read_table(const Rcpp::List& rows, const BoundModel& bound) {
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
  table.first_index = static_cast<std::uint32_t>(*numbers("first_index", 1));
  table.rows = static_cast<int>(count);
  if (rows.containsElementNamed("past")) table.past = rows["past"];
  expect(table.past >= 0 && table.past <= table.rows, "rows to replay");
  table.series = bound.model.series;
  table.inputs = bound.inputs;
  table.times = numbers("times", count + 1);
  table.input_values = numbers("inputs", (count + 1) * bound.inputs);
  table.steps = INTEGER(steps);
  if (Rf_isNull(rows["values"]) == 0) table.values = numbers("values", count * table.series);
  return table;
}

}  // namespace nestedsmoother
