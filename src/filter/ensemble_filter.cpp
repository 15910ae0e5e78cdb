#include "filter/ensemble_filter.h"

namespace nestedsmoother {

EnsembleFilter::EnsembleFilter(const Model& model, const FilterSettings& settings, int workers)
    : StateFilter(model, settings, workers),
      members_(make_members(model, settings, workers)),
      scratch_(workers) {}

std::unique_ptr<FilterState> EnsembleFilter::make_state() const {
  Ensemble each;
  members_->start(each, {});
  return make_ensembles(settings().particles, each);
}

EnsembleTask EnsembleFilter::task_of(const Group& group, const Row& row) {
  return {ensemble_of(group), group.parameters(), row,
          group.particles.streams.at(group.first, row.index), group.worker};
}

void EnsembleFilter::start_group(const Group& group) {
  members_->start(ensemble_of(group), group.particles.streams.at(group.first, 0));
}

// A member with a value that is not finite loses its weight, and its slot gets a copy of a living
// member, so that no sum meets a NaN.
bool EnsembleFilter::drop_overflowed(const Group& group, ConstView values, int rows) {
  Ensemble& ensemble = ensemble_of(group);
  Scratch& scratch = scratch_[group.worker];
  const int size = ensemble.size();
  const double* const probe = probe_columns(scratch.probe, values, rows, size);
  double mean = 0;
  kernels().moments(&mean, nullptr, scratch.probe, ensemble.weights.data(), 1, size);
  if (mean == 0) return false;
  group.outcomes().failed_members[group.first] +=
      size - static_cast<int>(std::count(probe, probe + size, 0.0));
  group.outcomes().log_likelihood[group.first] += ensemble.weights.reweight(probe);
  if (!group.alive()) return true;
  scratch.ancestors.resize(size);
  for (int slot = 0, donor = -1; slot < size; ++slot) {
    scratch.ancestors[slot] = slot;
    if (probe[slot] == 0) continue;
    do {
      donor = (donor + 1) % size;
    } while (probe[donor] != 0);
    scratch.ancestors[slot] = donor;
  }
  ensemble.copy_members(scratch.ancestors);
  after_losses(ensemble);
  return true;
}

// A sampled path on its way to overflow is still finite, and would drown an EnKF's covariance. It
// is known by holding nearly all the variance of a state, which no member of a large sample does.
void EnsembleFilter::drop_runaways(const Group& group) {
  constexpr int kLargeSample = 30;
  constexpr double kLargestShare = 0.9;
  Ensemble& ensemble = ensemble_of(group);
  if (ensemble.size() < kLargeSample) return;
  for (int i = 0; i < model().slowest().first && group.alive(); ++i) {
    double* const row = ensemble.members[i];
    double mean = 0;
    double variance = 0;
    kernels().moments(&mean, &variance, ensemble.members.at(i, 0), ensemble.weights.data(), 1,
                      ensemble.size());
    const double limit = std::sqrt(kLargestShare * ensemble.size() * variance);
    double* const runaway = std::find_if(row, row + ensemble.size(),
                                         [&](double x) { return std::abs(x - mean) > limit; });
    if (runaway == row + ensemble.size()) continue;
    *runaway = std::nan("");
    drop_overflowed(group, ensemble.members, model().states());
  }
}

void EnsembleFilter::advance(const Group& group, const Row& row, bool remembered) {
  const EnsembleTask task = task_of(group, row);
  Ensemble& ensemble = task.ensemble;
  if (row.index > 0) before_advance(task);
  if (adds_block(row)) ensemble.add_lagged_block();
  const bool records = remembered && adds_block(row) && ensemble.lagged.shape.kernel_size() > 0;
  if (records) members_->begin_kernel(task);
  for (int step = 0; step < row.steps && group.alive();) {
    if (records) members_->follow_kernel(task, step);
    if (remembered && ensemble.lagged.kept() && step == row.steps - 1)
      members_->mark_step_start(task);
    step = members_->advance(task, step);
    drop_overflowed(group, ensemble.members, model().states());
  }
  if (needs_forecast() && members_->gaussian() == 0) drop_runaways(group);
  if (records && group.alive()) members_->finish_kernel(task);
  if (group.alive() && row.informative() && row.steps > 0) before_forecast(task);
}

void EnsembleFilter::forecast_members(const Group& group, const Row& row) {
  Forecast& forecast = scratch_[group.worker].forecast;
  members_->forecast(task_of(group, row), forecast);
  if (drop_overflowed(group, forecast.predictions, length(row.series)) && group.alive()) {
    members_->forecast(task_of(group, row), forecast);
  }
}

void EnsembleFilter::forecast(const Group& group, const Row& row, bool with_covariance) {
  forecast_members(group, row);
  if (!group.alive()) return;
  Scratch& scratch = scratch_[group.worker];
  Outcomes& outcomes = group.outcomes();
  const Ensemble& ensemble = ensemble_of(group);
  const int size = length(row.series);
  scratch.moments.reshape(2, size);
  const double* const mean = scratch.moments[0];
  kernels().moments(scratch.moments[0], scratch.moments[1], scratch.forecast.predictions,
                    ensemble.weights.data(), size, ensemble.size());
  for (int i = 0; i < size; ++i) {
    outcomes.predicted_mean[i][group.first] = mean[i];
    outcomes.predicted_variance[i][group.first] =
        scratch.moments[1][i] + scratch.forecast.noise[i][i];
  }
  if (!with_covariance) return;
  Matrix& covariance = outcomes.predicted_covariances[group.first];
  std::swap(covariance, scratch.forecast.noise);
  scratch.anomalies.reshape(ensemble.size(), size);
  kernels().transpose(scratch.anomalies, scratch.forecast.predictions, size, ensemble.size());
  for (int j = 0; j < ensemble.size(); ++j) {
    const double scale = std::sqrt(ensemble.weights[j]);
    double* const anomaly = scratch.anomalies[j];
    for (int i = 0; i < size; ++i) anomaly[i] = scale * (anomaly[i] - mean[i]);
  }
  kernels().multiply(covariance, transposed(scratch.anomalies), scratch.anomalies,
                     {size, size, ensemble.size(), 1.0, Write::kAdd});
}

void EnsembleFilter::assimilate(const Group& group, const Row& row, bool forecast) {
  if (!forecast && needs_forecast()) forecast_members(group, row);
  if (!group.alive()) return;
  double& total = group.outcomes().log_likelihood[group.first];
  total += analyse(task_of(group, row), scratch_[group.worker].forecast);
  if (!std::isfinite(total)) total = kImpossible;
  if (group.alive()) drop_overflowed(group, ensemble_of(group).members, model().states());
}

}  // namespace nestedsmoother
