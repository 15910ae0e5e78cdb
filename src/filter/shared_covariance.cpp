#include "filter/shared_covariance.h"

namespace nestedsmoother {

SharedCovariance::Party::Party(const Model* model, int most)
    : first(model, 1, {model->states(), Rule::kLinearised, true}),
      all(model, most, {model->states()}),
      parameters(model->parameters, most),
      means(model->states(), most),
      predicted_means(model->series(), most),
      predicted_variances(model->series(), 1),
      innovations(predicted_means),
      innovation_variances(predicted_variances) {
  if (Stride::suits(*model)) stride.emplace(first.evaluator);
}

SharedCovariance::SharedCovariance(const Model& model, const FilterSettings& settings, int workers)
    : model_(&model),
      noise_parameters_(settings.noise_parameters),
      centre_(&model, settings.particles),
      parties_of_one_(workers, &model, 1) {}

bool SharedCovariance::keeps_own(const Matrix& parameters, int slot) const {
  return std::any_of(noise_parameters_.begin(), noise_parameters_.end(),
                     [&](int k) { return parameters[k][slot] != parameters[k][0]; });
}

void SharedCovariance::hand_out(const Particles& particles) const {
  for (int slot = 1; slot < particles.outcomes.size(); ++slot) {
    if (keeps_own(particles.parameters, slot)) continue;
    particles.state.group(slot).covariances = particles.state.group(0).covariances;
  }
}

void SharedCovariance::absorb(const Particles& particles, const Row& row, bool with_forecast,
                              const Worker& worker) {
  centre_.slots.assign(1, 0);
  loners_.clear();
  strides_.clear();
  for (int slot = 1; slot < particles.outcomes.size(); ++slot)
    (keeps_own(particles.parameters, slot) ? loners_ : centre_.slots).push_back(slot);
  const auto take_in = [&](Party& party, const Worker& own) {
    gather(party, particles);
    advance(party, particles.state, row, own);
    conclude(party, particles, row, with_forecast);
  };
  take_in(centre_, worker);
  worker.for_each(length(loners_), [&](int index, const Worker& helper) {
    Party& party = parties_of_one_[helper];
    party.slots.assign(1, loners_[index]);
    take_in(party, helper);
  });
  particles.outcomes.drop_non_finite(0, 0);
}

void SharedCovariance::gather(Party& party, const Particles& particles) const {
  for (int k = 0; k < length(party.slots); ++k) {
    const int slot = party.slots[k];
    copy_block(party.parameters.at(0, k), particles.parameters.at(0, slot), model_->parameters, 1);
    copy_block(party.means.at(0, k), particles.state.group(slot).members, model_->states(), 1);
  }
  party.first.evaluator.share(party.parameters);
  party.all.evaluator.spread(party.parameters, length(party.slots));
}

void SharedCovariance::advance(Party& party, FilterState& state, const Row& row,
                               const Worker& worker) {
  Gaussians& first = state.group(party.slots[0]);
  Matrix& covariance = first.covariances.block(0);
  const int states = model_->states();
  const int count = length(party.slots);
  const bool records = first.lagged.kept() && row.index > 0 && row.steps > 0;
  for (int k = 0; records && k < count; ++k) state.group(party.slots[k]).add_lagged_block();
  if (records) party.first.recorder().begin(first.lagged, covariance);
  Predictor<OneCovariance>& predictor = party.first.predictor();
  int taken = 0;
  for (Way way(row, *model_); !way.done(); ++taken) {
    worker.stop_if_cancelled();
    const Step step = way.next();
    if (records) party.first.recorder().follow(party.means, 1, step);
    if (first.lagged.kept() && way.done()) {
      for (int k = 0; k < count; ++k)
        copy_block(state.group(party.slots[k]).lagged.rows, party.means.at(0, k), states, 1);
      store_symmetric<OneCovariance>(first.lagged.step_start_covariance(), covariance, states, 1);
    }
    if (&party == &centre_) {
      strides_.emplace_back();
      if (party.stride && party.stride->is_accurate(covariance, party.means, step, row))
        strides_.back().emplace();
    }
    if (std::optional<Stride::Bend>& bend = strides_[taken]) {
      party.stride->take(covariance, party.all.solver, party.means, count, step, *bend);
      continue;
    }
    predictor.predict(covariance, covariance, party.means, 1, step);
    predictor.move_members(party.all.solver, party.means, count, step);
  }
  if (!records) return;
  party.first.recorder().finish(first.lagged, party.means, 1);
  hand_out_kernel(party, state);
}

// See KernelRecorder::finish().
void SharedCovariance::hand_out_kernel(const Party& party, FilterState& state) const {
  const int states = model_->states();
  const Panel gain = state.group(party.slots[0]).lagged.gain(1);
  for (int k = 1; k < length(party.slots); ++k) {
    LaggedStates& lagged = state.group(party.slots[k]).lagged;
    copy_panel(lagged.gain(1), gain, states, states, 1);
    for (int i = 0; i < states; ++i) {
      for (int j = 0; j < states; ++j)
        lagged.block(1)[i][0] -= *gain.entry(i, j) * party.means[j][k];
    }
  }
}

void SharedCovariance::conclude(Party& party, const Particles& particles, const Row& row,
                                bool with_forecast) const {
  const int count = length(party.slots);
  const int series = length(row.series);
  party.log_likelihoods.reset(1, count);
  if (row.informative()) {
    const Observed at{party.means, count, party.means, 1};
    Matrix& covariance = particles.state.group(party.slots[0]).covariances.block(0);
    if (with_forecast) {
      party.all.observer().forecast_each(party.predicted_means, party.predicted_variances, at,
                                         covariance, row);
    }
    party.all.observer().update(at, &covariance, row, party.log_likelihoods[0], Gain::kFresh,
                                {party.innovations, party.innovation_variances});
  }
  mark_non_finite(party.log_likelihoods, party.means, model_->states(), count);
  Outcomes& outcomes = particles.outcomes;
  for (int k = 0; k < count; ++k) {
    const int slot = party.slots[k];
    copy_block(particles.state.group(slot).members, party.means.at(0, k), model_->states(), 1);
    outcomes.log_likelihood[slot] += party.log_likelihoods[0][k];
    copy_block(outcomes.innovations.at(0, slot), party.innovations.at(0, k), series, 1);
    copy_block(outcomes.innovation_variances.at(0, slot), party.innovation_variances, series, 1);
    if (with_forecast)
      copy_block(outcomes.predicted_mean.at(0, slot), party.predicted_means.at(0, k), series, 1);
  }
  if (with_forecast)
    copy_block(outcomes.predicted_variance.at(0, party.slots[0]), party.predicted_variances, series,
               1);
}

}  // namespace nestedsmoother
