#include "slow/slow_filter.h"

namespace nestedsmoother {
namespace {

bool all_finite(const std::vector<double>& values) {
  return std::all_of(values.begin(), values.end(), [](double x) { return std::isfinite(x); });
}

}  // namespace

SlowFilter::SlowFilter(const Model& model, const SlowSettings& settings, int workers)
    : model_(&model),
      settings_(settings),
      fast_(make_fast_filter(model, settings.fast, workers)),
      scratch_(workers, model) {}

// A member with a value that is not finite loses its weight, and its slot gets a copy of a living
// member, so that no sum meets a NaN.
void SlowFilter::drop_overflowed(const Passage& passage, ConstView values, int rows) {
  Ensemble& ensemble = passage.ensemble;
  Outcome& outcome = passage.outcome;
  Scratch& scratch = scratch_[passage.worker];
  const int size = ensemble.size();
  const double* const probe = probe_columns(scratch.probe, values, rows, size);
  const int lost =
      static_cast<int>(std::count_if(probe, probe + size, [](double x) { return x != 0; }));
  if (lost == 0) return;
  outcome.failed_members += lost;
  outcome.log_likelihood += ensemble.weights.reweight(probe);
  if (!outcome.alive()) return;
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
}

// A sampled path on its way to overflow is still finite, and would drown an EnKF's covariance. It
// is known by holding nearly all the variance of a state, which no member of a large sample does.
void SlowFilter::drop_runaways(const Passage& passage) {
  constexpr int kLargeSample = 30;
  constexpr double kLargestShare = 0.9;
  Ensemble& ensemble = passage.ensemble;
  if (ensemble.size() < kLargeSample) return;
  for (int i = 0; i < model_->fast_size && passage.outcome.alive(); ++i) {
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
    drop_overflowed(passage, ensemble.members, model_->states());
  }
}

void SlowFilter::advance(const Passage& passage) {
  const auto& [ensemble, row, parameters, draws, outcome, worker] = passage;
  outcome.log_likelihood = 0;
  outcome.failed_members = 0;
  if (row.index > 0) before_advance(ensemble, draws, worker);
  Scratch& scratch = scratch_[worker];
  const bool traced = ensemble.trail.kept() && row.index > 0 && row.steps > 0;
  if (traced) scratch.tracer.begin(ensemble);
  for (int k = 0; k < row.steps && outcome.alive(); ++k) {
    const SlowStep step = row.slow_step(k, parameters, scratch.deviations, draws);
    if (traced) scratch.tracer.follow(ensemble, step);
    if (ensemble.trail.kept() && k == row.steps - 1) scratch.tracer.mark_last_step(ensemble);
    fast_->advance(ensemble, step, worker);
    drop_overflowed(passage, ensemble.members, model_->states());
  }
  if (assimilates_forecast() && ensemble.covariances.size() == 0) drop_runaways(passage);
  if (traced && outcome.alive()) scratch.tracer.finish(ensemble);
  if (outcome.alive() && row.informative() && row.steps > 0) before_forecast(ensemble, worker);
}

Observation SlowFilter::observation(const Passage& passage) {
  const Row& row = passage.row;
  Deviations& deviations = scratch_[passage.worker].deviations;
  const Conditions conditions{passage.parameters, row.inputs, row.time};
  deviations.update(conditions);
  return {conditions, &deviations, &row.series, row.values};
}

void SlowFilter::forecast(const Passage& passage) {
  const Outcome& outcome = passage.outcome;
  if (!outcome.alive() || passage.row.series.empty()) return;
  const Observation seen = observation(passage);
  Forecast& forecast = scratch_[passage.worker].forecast;
  fast_->forecast(passage.ensemble, seen, forecast, passage.worker);
  const int failed = outcome.failed_members;
  drop_overflowed(passage, forecast.predictions, seen.size());
  if (outcome.alive() && outcome.failed_members > failed) {
    fast_->forecast(passage.ensemble, seen, forecast, passage.worker);
  }
}

void SlowFilter::record_forecast(const Passage& passage) {
  Outcome& outcome = passage.outcome;
  const int size = length(passage.row.series);
  outcome.predicted_mean.resize(size);
  outcome.predicted_variance.resize(size);
  if (!outcome.alive() || size == 0) return;
  const Forecast& forecast = scratch_[passage.worker].forecast;
  kernels().moments(outcome.predicted_mean.data(), outcome.predicted_variance.data(),
                    forecast.predictions, passage.ensemble.weights.data(), size,
                    passage.ensemble.size());
  for (int i = 0; i < size; ++i) outcome.predicted_variance[i] += forecast.noise[i][i];
  if (!all_finite(outcome.predicted_variance)) outcome.log_likelihood = kImpossible;
}

void SlowFilter::update(const Passage& passage, bool has_forecast) {
  if (!passage.row.informative()) return;
  if (!has_forecast && assimilates_forecast()) forecast(passage);
  Outcome& outcome = passage.outcome;
  if (!outcome.alive()) return;
  outcome.log_likelihood += assimilate(
      {passage.ensemble, observation(passage), scratch_[passage.worker].forecast, passage.draws},
      passage.worker);
  if (!std::isfinite(outcome.log_likelihood)) outcome.log_likelihood = kImpossible;
  if (outcome.alive()) drop_overflowed(passage, passage.ensemble.members, model_->states());
}

void SlowFilter::summarise(const Ensemble& ensemble, Outcome& outcome) const {
  if (!outcome.alive()) return;
  outcome.state_mean.resize(model_->states());
  outcome.state_variance.resize(model_->states());
  ensemble.moments(outcome.state_mean.data(), outcome.state_variance.data(), model_->states());
  outcome.effective_members = ensemble.weights.effective_size();
  if (!all_finite(outcome.state_variance)) outcome.log_likelihood = kImpossible;
}

void SlowFilter::step(const Passage& passage) {
  advance(passage);
  forecast(passage);
  record_forecast(passage);
  update(passage, true);
  summarise(passage.ensemble, passage.outcome);
}

void SlowFilter::step_quietly(const Passage& passage) {
  advance(passage);
  update(passage, false);
}

void SlowFilter::predict(const Passage& passage, Matrix& covariance) {
  advance(passage);
  forecast(passage);
  record_forecast(passage);
  const int size = length(passage.row.series);
  if (!passage.outcome.alive() || size == 0) return;
  Scratch& scratch = scratch_[passage.worker];
  std::swap(covariance, scratch.forecast.noise);
  const Ensemble& ensemble = passage.ensemble;
  if (ensemble.size() == 1) return;
  scratch.anomalies.reshape(ensemble.size(), size);
  kernels().transpose(scratch.anomalies, scratch.forecast.predictions, size, ensemble.size());
  const double* const mean = passage.outcome.predicted_mean.data();
  for (int j = 0; j < ensemble.size(); ++j) {
    const double scale = std::sqrt(ensemble.weights[j]);
    double* const anomaly = scratch.anomalies[j];
    for (int i = 0; i < size; ++i) anomaly[i] = scale * (anomaly[i] - mean[i]);
  }
  kernels().multiply(covariance, transposed(scratch.anomalies), scratch.anomalies,
                     {size, size, ensemble.size(), 1.0, Write::kAdd});
}

void SlowFilter::conclude(const Passage& passage) {
  update(passage, false);
  summarise(passage.ensemble, passage.outcome);
}

std::unique_ptr<SlowFilter> make_slow_filter(const Model& model, const SlowSettings& settings,
                                             int workers) {
  if (settings.kind == SlowKind::kGaussian) return make_slow_gaussian(model, settings, workers);
  if (settings.kind == SlowKind::kSmc) return make_slow_smc(model, settings, workers);
  return make_slow_enkf(model, settings, workers);
}

}  // namespace nestedsmoother
