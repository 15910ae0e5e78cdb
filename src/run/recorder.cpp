#include "run/recorder.h"

namespace nestedsmoother {

void Recorder::record_diagnostics(const Population& population, const Row& row,
                                  const Report& report, double* out) const {
  std::fill_n(out, kDiagnostics, 0.0);
  out[kEffectiveSize] = report.effective_size;
  out[kFailed] = report.failed;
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
    out[kInnovation] += residual * residual / report.predicted_variance[k];
  }
}

void Recorder::record_parameters(const Population& population, double* out) {
  const int count = length(population.particles[0].parameters);
  for (int k = 0; k < count; ++k) {
    // Measured from one particle, a fixed parameter keeps its exact value and an sd of zero.
    const double origin = population.particles[0].parameters[k];
    double mean = 0;
    double variance = 0;
    for (int i = 0; i < population.size(); ++i) {
      mean += population.weights[i] * (population.particles[i].parameters[k] - origin);
    }
    for (int i = 0; i < population.size(); ++i) {
      const double gap = population.particles[i].parameters[k] - origin - mean;
      variance += population.weights[i] * gap * gap;
    }
    const Interval interval = filter_->interval(population, k);
    out[k] = origin + mean;
    out[count + k] = std::sqrt(variance);
    out[2 * count + k] = interval.lower;
    out[3 * count + k] = interval.upper;
  }
}

void Recorder::record(const Population& population, const Row& row, const Report& report,
                      const Records& records, std::ptrdiff_t position) {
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
