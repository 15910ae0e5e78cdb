#include "run/recorder.h"

namespace nestedsmoother {

void Recorder::record_diagnostics(const Population& population, const Row& row,
                                  const Report& report, double* out) const {
  std::fill_n(out, kDiagnostics, 0.0);
  out[kEffectiveSize] = report.effective_size;
  out[kFailed] = report.failed;
  out[kMoves] = report.moves;
  out[kAcceptance] = report.acceptance;
  for (int i = 0; i < population.size(); ++i) {
    const Outcome& outcome = filter_->outcomes()[i];
    if (!outcome.alive()) continue;
    out[kEffectiveMembers] += population.weights[i] * outcome.effective_members;
    out[kFailedMembers] += outcome.failed_members;
  }
  if (!row.informative()) return;
  out[kLogLikelihood] = report.log_likelihood;
  out[kObserved] = length(row.series);
  for (int k = 0; k < length(row.series); ++k) {
    const double residual = row.values[row.series[k]] - report.predicted_mean[k];
    const double square = residual * residual / report.predicted_variance[k];
    out[kInnovation] += square;
    out[kLargestResidual] = std::max(out[kLargestResidual], std::sqrt(square));
  }
}

void Recorder::record_parameters(const Population& population, double* out) {
  constexpr double kNormalQuantile = 1.959963984540054;
  const int count = length(population.particles[0].parameters);
  for (int k = 0; k < count; ++k) {
    summary_.measure(population, k);
    out[k] = summary_.mean();
    out[count + k] = summary_.sd();
    out[2 * count + k] = summary_.quantile(0.025, -kNormalQuantile);
    out[3 * count + k] = summary_.quantile(0.975, kNormalQuantile);
  }
}

void Recorder::record(const Population& population, const Row& row, const Report& report,
                      const Records& records, std::ptrdiff_t position, const Worker& worker) {
  const Trail& trail = population.living().trail;
  if (trail.kept() && trail.depth() == trail.shape.lag) {
    hindsight_.record(population, trail.depth(), trail.depth(),
                      records.smoothed + position * Hindsight::record_size(trail.shape), worker);
  }
  record_diagnostics(population, row, report, records.diagnostics + position * kDiagnostics);
  const int parameters = length(population.particles[0].parameters);
  record_parameters(population, records.parameters + position * 4 * parameters);

  mix_outcomes(filter_->outcomes(), population.weights, &Outcome::state_mean,
               &Outcome::state_variance, mean_, variance_);
  double* const states = records.states + position * 2 * model_->states();
  for (int k = 0; k < model_->states(); ++k) {
    states[k] = mean_[k];
    states[model_->states() + k] = std::sqrt(variance_[k]);
  }
  double* const predictions = records.predictions + position * 2 * model_->series;
  for (int k = 0; k < length(row.series); ++k) {
    predictions[row.series[k]] = report.predicted_mean[k];
    predictions[model_->series + row.series[k]] = std::sqrt(report.predicted_variance[k]);
  }
}

}  // namespace nestedsmoother
