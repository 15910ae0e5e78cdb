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

Pace& EnsembleFilter::depart(const EnsembleTask& task) {
  if (task.row.index > 0) before_advance(task);
  Pace& pace = members_->begin_way(task);
  if (adds_block(task.row)) task.ensemble.add_lagged_block();
  if (task.row.steps > 0) before_steps(task);
  return pace;
}

void EnsembleFilter::advance(const Group& group, const Row& row, bool remembered) {
  const EnsembleTask task = task_of(group, row);
  Ensemble& ensemble = task.ensemble;
  Pace& pace = depart(task);
  const bool records = remembered && adds_block(row) && ensemble.lagged.shape.kernel_size() > 0;
  if (records) members_->begin_kernel(task);
  std::vector<Step>& steps = scratch_[group.worker].steps;
  while (!pace.done() && group.alive()) {
    steps.clear();
    while (!pace.done() && length(steps) < members_->steps_at_once()) {
      steps.push_back(pace.next(ensemble.members));
      // It draws nothing, and would leave the others an uneven count.
      if (steps.back().scheme == SchemeKind::kJump) break;
    }
    if (records) members_->follow_kernel(task, steps.front());
    if (remembered && ensemble.lagged.kept() && pace.done()) members_->mark_step_start(task);
    members_->advance(task, steps);
    drop_overflowed(group, ensemble.members, model().states());
  }
  if (model().is_adaptive()) group.count_steps(pace.counts());
  arrive(group, task, records);
}

bool EnsembleFilter::advance_together(const Particles& particles, const Row& row,
                                      const Worker& worker) {
  if (!particles.streams.shared || resamples() || !members_->gains_by_advancing_together())
    return false;
  std::vector<EnsembleTask> tasks;
  for (int slot = 0; slot < settings().particles; ++slot) {
    tasks.push_back(task_of({particles, slot, slot, 1, worker}, row));
    depart(tasks.back());
  }
  members_->advance_together(tasks);
  worker.for_each(settings().particles, [&](int slot, const Worker& helper) {
    const Group group{particles, slot, slot, 1, helper};
    drop_overflowed(group, ensemble_of(group).members, model().states());
    arrive(group, task_of(group, row), false);
  });
  return true;
}

void EnsembleFilter::arrive(const Group& group, const EnsembleTask& task, bool records) {
  const Row& row = task.row;
  if (needs_forecast() && members_->gaussian() == 0) drop_runaways(group);
  if (records && group.alive()) members_->finish_kernel(task);
  if (group.alive() && row.index > 0) after_advance(task);
  if (group.alive() && row.informative() && row.steps > 0) before_forecast(task);
  if (group.alive() && row.steps > 0 && may_leave_bounds()) members_->keep_in_bounds(task);
}

void EnsembleFilter::forecast_members(const Group& group, const EnsembleTask& task) {
  if (task.row.series.empty()) return;
  Forecast& forecast = scratch_[group.worker].forecast;
  members_->forecast(task, forecast);
  if (drop_overflowed(group, forecast.predictions, length(task.row.series)) && group.alive()) {
    members_->forecast(task, forecast);
  }
}

EnsembleTask EnsembleFilter::narrowed(const EnsembleTask& task, const std::vector<int>& signals) {
  Row& row = scratch_[task.worker].narrowed;
  row = task.row;
  row.series = signals;
  return {task.ensemble, task.parameters, row, task.draws, task.worker};
}

EnsembleTask EnsembleFilter::additive_part(const EnsembleTask& task) {
  if (!model().has_laws()) return task;
  std::vector<int>& additive = scratch_[task.worker].additive;
  additive.clear();
  std::copy_if(task.row.series.begin(), task.row.series.end(), std::back_inserter(additive),
               [&](int series) { return !model().has_law(series); });
  return narrowed(task, additive);
}

void EnsembleFilter::forecast_signals_of(const EnsembleTask& task, int series, Forecast& forecast) {
  members_->forecast(narrowed(task, model().laws[series].signals), forecast);
}

Quadrature& EnsembleFilter::fit_gaussian(const EnsembleTask& task, int series) {
  Scratch& scratch = scratch_[task.worker];
  forecast_signals_of(task, series, scratch.of_law);
  scratch.analysis.whiten_anomalies(task.ensemble, scratch.of_law,
                                    std::max(task.ensemble.size() - 1, 1));
  Quadrature& quadrature = members_->quadrature(task);
  quadrature.prepare(series, 1, 1);
  for (int i = 0; i < quadrature.signals(); ++i) {
    quadrature.means()[i][0] = scratch.analysis.mean(i);
    for (int k = 0; k <= i; ++k) *quadrature.root(i, k) = scratch.analysis.root()[k][i];
  }
  return quadrature;
}

LawForecast EnsembleFilter::forecast_law(const EnsembleTask& task, int series, double uniform,
                                         bool /*with_slope*/) {
  return fit_gaussian(task, series).forecast(task.row, uniform).front();
}

void EnsembleFilter::forecast(const Group& group, const Row& row, bool with_covariance) {
  with_covariance = with_covariance && !is_serial();
  forecast_signals(group, row, with_covariance);
  for (int k = 0; model().has_laws() && k < length(row.series) && group.alive(); ++k) {
    const int series = row.series[k];
    if (!model().has_law(series)) continue;
    const LawForecast own = forecast_law(task_of(group, row), series,
                                         group.residual_share(row, series), with_covariance);
    group.outcomes().set_forecast(k, group.first, own, with_covariance);
  }
}

void EnsembleFilter::forecast_signals(const Group& group, const Row& row, bool with_covariance) {
  forecast_members(group, task_of(group, row));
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
        scratch.moments[1][i] + scratch.forecast.noise[i][is_serial() ? 0 : i];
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
  const EnsembleTask task = task_of(group, row);
  if (needs_forecast() && (!forecast || model().has_laws())) {
    forecast_members(group, additive_part(task));
  }
  if (!group.alive()) return;
  double& total = group.outcomes().log_likelihood[group.first];
  const Estimate estimate = analyse(task, scratch_[group.worker].forecast);
  total += estimate.log_likelihood;
  group.outcomes().likelihood_variance[group.first] = estimate.variance;
  for (int k = 0; estimate.innovations.data != nullptr && k < length(row.series); ++k) {
    group.outcomes().innovations[k][group.first] = estimate.innovations[k][0];
    group.outcomes().innovation_variances[k][group.first] = estimate.innovations[k][1];
  }
  if (!std::isfinite(total)) total = kImpossible;
  if (group.alive()) drop_overflowed(group, ensemble_of(group).members, model().states());
  if (group.alive() && may_leave_bounds()) members_->keep_in_bounds(task);
}

}  // namespace nestedsmoother
