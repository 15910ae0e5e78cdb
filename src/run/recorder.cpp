#include "run/recorder.h"

namespace nestedsmoother {

void Recorder::record_diagnostics(const Population& population, const Row& row,
                                  const Report& report, double* out) const {
  const Outcomes& outcomes = layer_->outcomes();
  std::fill_n(out, kDiagnostics, 0.0);
  out[kEffectiveSize] = report.effective_size;
  out[kFailed] = report.failed;
  out[kMoves] = report.moves;
  out[kAcceptance] = report.acceptance;
  out[kSteps] = report.steps;
  out[kStiffSteps] = report.stiff_steps;
  double variance = 0;
  population.weights.mix(out + kEffectiveMembers, &variance, {outcomes.effective_members.data(), 0},
                         {}, 1);
  int failed_members = 0;
  for (int i = 0; i < population.size(); ++i) {
    if (outcomes.failed_members[i] > 0 && outcomes.alive(i)) {
      failed_members += static_cast<int>(outcomes.failed_members[i]);
    }
  }
  out[kFailedMembers] = failed_members;
  if (!row.informative()) return;
  out[kLogLikelihood] = report.log_likelihood;
  out[kParticleVariance] = report.likelihood_variance;
  population.weights.mix(out + kMemberVariance, &variance, {outcomes.likelihood_variance.data(), 0},
                         {}, 1);
  out[kObserved] = length(row.series);
  for (const double residual : report.residuals) {
    out[kInnovation] += residual * residual;
    out[kLargestResidual] = std::max(out[kLargestResidual], std::abs(residual));
  }
}

void Recorder::record(const Population& population, const Row& row, const Report& report,
                      const Records& records, int position, const Worker& worker) {
  const LaggedStates& lagged = population.living_lags();
  if (lagged.kept() && lagged.depth() == lagged.shape.lag) {
    smoothed_.write(population, lagged.depth(), lagged.depth(), records.smoothed.from(position),
                    worker);
  }
  record_diagnostics(population, row, report, records.diagnostics[position]);

  constexpr Tail kCentral95{0.025, -1.959963984540054};
  const ParameterEstimates estimates{
      records.parameter_mean[position], records.parameter_sd[position],
      records.parameter_lower[position], records.parameter_upper[position]};
  if (layer_->is_gaussian()) {
    parameters_.of_gaussian(population, kCentral95, estimates);
  } else {
    parameters_.of_sample(population.parameters, population.weights, kCentral95, estimates);
  }

  const Outcomes& outcomes = layer_->outcomes();
  const auto mix = [&](double* mean, double* sd, const Matrix& means, const Matrix& variances) {
    population.mix(mean, sd, means, variances, means.rows());
    for (int k = 0; k < means.rows(); ++k) sd[k] = std::sqrt(sd[k]);
  };
  mix(records.state_mean[position], records.state_sd[position], outcomes.state_mean,
      outcomes.state_variance);
  mix(records.quantity_mean[position], records.quantity_sd[position], outcomes.quantity_mean,
      outcomes.quantity_variance);
  for (int k = 0; k < length(row.series); ++k) {
    records.predicted_mean[position][row.series[k]] = report.predicted_mean[k];
    records.predicted_sd[position][row.series[k]] = std::sqrt(report.predicted_variance[k]);
    if (records.residuals.data != nullptr)
      records.residuals[position][row.series[k]] = report.residuals[k];
  }
}

}  // namespace nestedsmoother
