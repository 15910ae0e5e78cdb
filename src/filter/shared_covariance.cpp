#include "filter/shared_covariance.h"

namespace nestedsmoother {

SharedCovariance::SharedCovariance(const Model& model, const FilterSettings& settings)
    : model_(&model),
      count_(settings.particles),
      centre_(&model, 1, {model.states(), Rule::kLinearised, true}),
      all_(&model, count_, {model.states()}),
      means_(model.states(), count_) {}

void SharedCovariance::hand_out(const Particles& particles) {
  for (int slot = 1; slot < particles.outcomes.size(); ++slot) {
    particles.state.group(slot).covariances = particles.state.group(0).covariances;
  }
}

void SharedCovariance::absorb(const Particles& particles, const Row& row, bool with_forecast,
                              const Worker& worker) {
  FilterState& state = particles.state;
  Outcomes& outcomes = particles.outcomes;
  const int states = model_->states();
  centre_.evaluator.share(particles.parameters);
  all_.evaluator.spread(particles.parameters, count_);
  for (int slot = 0; slot < count_; ++slot) {
    copy_block(means_.at(0, slot), state.group(slot).members, states, 1);
  }
  advance(state, row, worker);
  if (row.informative()) {
    const Observed at{means_, count_, means_, 1};
    Matrix& covariance = state.group(0).covariances.block(0);
    if (with_forecast) {
      all_.observer().forecast_each(outcomes.predicted_mean, outcomes.predicted_variance, at,
                                    covariance, row);
    }
    all_.observer().update(at, &covariance, row, outcomes.log_likelihood.data(), Gain::kFresh,
                           outcomes.innovations);
  }
  for (int slot = 0; slot < count_; ++slot) {
    copy_block(state.group(slot).members, means_.at(0, slot), states, 1);
  }
  mark_non_finite({outcomes.log_likelihood.data(), 0}, means_, states, count_);
  outcomes.drop_non_finite(0, 0);
}

void SharedCovariance::advance(FilterState& state, const Row& row, const Worker& worker) {
  Gaussians& centre = state.group(0);
  Matrix& covariance = centre.covariances.block(0);
  const int states = model_->states();
  const bool records = centre.lagged.kept() && row.index > 0 && row.steps > 0;
  for (int slot = 0; records && slot < count_; ++slot) state.group(slot).add_lagged_block();
  if (records) centre_.recorder().begin(centre.lagged, covariance);
  Predictor<OneCovariance>& predictor = centre_.predictor();
  for (Way way(row, *model_); !way.done();) {
    worker.stop_if_cancelled();
    const Step step = way.next();
    if (records) centre_.recorder().follow(means_, 1, step);
    if (centre.lagged.kept() && way.done()) {
      for (int slot = 0; slot < count_; ++slot) {
        copy_block(state.group(slot).lagged.rows, means_.at(0, slot), states, 1);
      }
      store_symmetric<OneCovariance>(centre.lagged.step_start_covariance(), covariance, states, 1);
    }
    predictor.predict(covariance, covariance, means_, 1, step);
    predictor.move_members(all_.solver, means_, count_, step);
  }
  if (!records) return;
  centre_.recorder().finish(centre.lagged, means_, 1);
  hand_out_kernel(state);
}

// See KernelRecorder::finish().
void SharedCovariance::hand_out_kernel(FilterState& state) {
  const int states = model_->states();
  const Panel gain = state.group(0).lagged.gain(1);
  for (int slot = 1; slot < count_; ++slot) {
    LaggedStates& lagged = state.group(slot).lagged;
    copy_panel(lagged.gain(1), gain, states, states, 1);
    for (int i = 0; i < states; ++i) {
      for (int j = 0; j < states; ++j) lagged.block(1)[i][0] -= *gain.entry(i, j) * means_[j][slot];
    }
  }
}

}  // namespace nestedsmoother
