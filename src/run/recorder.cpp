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
  std::copy(report.steps.begin(), report.steps.end(), out + kSteps);
  double variance = 0;
  population.weights.mix(out + kEffectiveMembers, &variance, {outcomes.effective_members.data(), 0},
                         {}, 1);
  out[kFailedMembers] = outcomes.count_failed_members();
  if (!row.informative() && !report.is_revised) return;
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

QuantitySummary& Recorder::quantities(const Population& population) {
  if (quantities_) return *quantities_;
  return quantities_.emplace(*model_, *priors_, layer_->is_gaussian(), population.size(), members_);
}

void Recorder::record(const Population& population, const Row& row, const Report& report,
                      const Records& records, int position, const Worker& worker) {
  const LaggedStates& lagged = population.living_lags();
  if (lagged.kept() && lagged.depth() == lagged.shape.lag) {
    smoothed_.write(population, lagged.depth(), lagged.depth(), records.smoothed.from(position),
                    worker);
    if (records.smoothed_quantities.data != nullptr) {
      quantities(population)
          .write(population, lagged.depth(), lagged.depth(), records.lagged_moments.at(position, 0),
                 records.smoothed_quantities.at(position, 0));
    }
  }
  if (records.quantities.data != nullptr) {
    moment_.assign(1, row.time);
    moment_.insert(moment_.end(), row.inputs, row.inputs + model_->inputs);
    quantities(population)
        .write(population, 0, 0, {moment_.data(), 0}, records.quantities.at(position, 0));
  }
  record_diagnostics(population, row, report, records.diagnostics[position]);

  const Estimates estimates{records.parameter_mean[position], records.parameter_sd[position],
                            records.parameter_lower[position], records.parameter_upper[position]};
  if (layer_->is_gaussian()) {
    parameters_.of_gaussian(population, kCentral95, estimates);
  } else {
    parameters_.of_sample(population.parameters, population.weights, kCentral95, estimates);
  }

  const Outcomes& outcomes = layer_->outcomes();
  double* const sds = records.state_sd[position];
  population.mix(records.state_mean[position], sds, outcomes.state_mean, outcomes.state_variance,
                 model_->states());
  for (int i = 0; i < model_->states(); ++i) sds[i] = std::sqrt(sds[i]);
  if (records.state_lower.data != nullptr) {
    intervals_.find(population, 0,
                    {records.state_mean[position], sds, records.state_lower[position],
                     records.state_upper[position]});
  }
  if (records.samples != nullptr && report.moves > 0) {
    records.samples->push_back({row.index + 1.0, static_cast<const Sample&>(population)});
  }
  for (int k = 0; k < length(row.series); ++k) {
    records.predicted_mean[position][row.series[k]] = report.predicted_mean[k];
    records.predicted_sd[position][row.series[k]] = std::sqrt(report.predicted_variance[k]);
    if (records.residuals.data != nullptr)
      records.residuals[position][row.series[k]] = report.residuals[k];
  }
}

}  // namespace nestedsmoother
