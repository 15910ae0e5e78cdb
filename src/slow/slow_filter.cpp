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
// member, so that no sum meets a NaN. Returns whether any member lives.
bool SlowFilter::drop_overflowed(Ensemble& ensemble, ConstView values, int rows, Outcome& outcome,
                                 Scratch& scratch) {
  const int size = ensemble.size();
  static constexpr double kZero = 0;
  scratch.probe.reshape(1, size);
  double* const probe = scratch.probe[0];  // zero times a column is zero, or else NaN
  kernels().multiply(scratch.probe, {&kZero, 0, 0}, values, {1, size, rows});
  const int lost =
      static_cast<int>(std::count_if(probe, probe + size, [](double x) { return x != 0; }));
  if (lost == 0) return true;
  outcome.failed_members += lost;
  outcome.log_likelihood += ensemble.weights.reweight(probe);
  if (!outcome.alive()) return false;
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

bool SlowFilter::advance(Ensemble& ensemble, const Row& row, const double* parameters,
                         const Draws& draws, Outcome& outcome, const Worker& worker) {
  Scratch& scratch = scratch_[worker];
  if (row.index > 0) before_advance(ensemble, draws, worker);
  for (int k = 0; k < row.steps; ++k) {
    fast_->advance(ensemble, row.slow_step(k, parameters, scratch.deviations, draws), worker);
    if (!drop_overflowed(ensemble, ensemble.members, model_->states(), outcome, scratch)) {
      return false;
    }
  }
  return true;
}

bool SlowFilter::observe(Ensemble& ensemble, const Row& row, const double* parameters,
                         const Draws& draws, Outcome& outcome, const Worker& worker) {
  const int size = length(row.series);
  outcome.predicted_mean.resize(size);
  outcome.predicted_variance.resize(size);
  if (size == 0) return true;
  Scratch& scratch = scratch_[worker];
  const Observation observation{
      {parameters, row.inputs, row.time}, &scratch.deviations, &row.series, row.values};
  scratch.deviations.update(observation.conditions);
  if (row.informative() && row.steps > 0) before_forecast(ensemble, worker);

  Forecast& forecast = scratch.forecast;
  fast_->forecast(ensemble, observation, forecast, worker);
  const int failed = outcome.failed_members;
  if (!drop_overflowed(ensemble, forecast.predictions, size, outcome, scratch)) return false;
  if (outcome.failed_members > failed) fast_->forecast(ensemble, observation, forecast, worker);
  kernels().moments(outcome.predicted_mean.data(), outcome.predicted_variance.data(),
                    forecast.predictions, ensemble.weights.data(), size, ensemble.size());
  for (int i = 0; i < size; ++i) outcome.predicted_variance[i] += forecast.noise[i][i];
  if (!all_finite(outcome.predicted_variance)) return false;
  if (!row.informative()) return true;

  outcome.log_likelihood += assimilate({ensemble, observation, forecast, draws, outcome}, worker);
  return std::isfinite(outcome.log_likelihood) &&
         drop_overflowed(ensemble, ensemble.members, model_->states(), outcome, scratch);
}

bool SlowFilter::summarise(const Ensemble& ensemble, Outcome& outcome) const {
  outcome.state_mean.resize(model_->states());
  outcome.state_variance.resize(model_->states());
  ensemble.moments(outcome.state_mean.data(), outcome.state_variance.data(), model_->states());
  outcome.effective_members = ensemble.weights.effective_size();
  return all_finite(outcome.state_variance);
}

void SlowFilter::step(Ensemble& ensemble, const Row& row, const double* parameters,
                      const Draws& draws, Outcome& outcome, const Worker& worker) {
  outcome.log_likelihood = 0;
  outcome.failed_members = 0;
  const bool alive = advance(ensemble, row, parameters, draws, outcome, worker) &&
                     observe(ensemble, row, parameters, draws, outcome, worker) &&
                     summarise(ensemble, outcome);
  if (!alive) outcome.log_likelihood = kImpossible;
}

std::unique_ptr<SlowFilter> make_slow_filter(const Model& model, const SlowSettings& settings,
                                             int workers) {
  return (settings.kind == SlowKind::kSmc ? make_slow_smc : make_slow_enkf)(model, settings,
                                                                            workers);
}

}  // namespace nestedsmoother
