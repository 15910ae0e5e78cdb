#include "filter/state_filter.h"

#include "filter/shared_covariance.h"

namespace nestedsmoother {

template <typename Body>
void StateFilter::for_living_groups(const Particles& particles, const Worker& worker,
                                    const Body& body) {
  const int size = particles.state.group_size();
  worker.for_each((settings_.particles + size - 1) / size, [&](int index, const Worker& helper) {
    const int first = index * size;
    const Group group{particles, index, first, std::min(size, settings_.particles - first), helper};
    if (!group.alive()) return;
    set_parameters(group);
    body(group);
  });
}

void StateFilter::conclude(const Group& group, const Row& row, bool forecast) {
  if (row.informative() && group.alive()) assimilate(group, row, forecast);
  if (group.alive()) group.particles.state.summarise(group.index, group.outcomes());
}

void StateFilter::start(const Particles& particles, const Worker& worker) {
  for_living_groups(particles, worker, [&](const Group& group) { start_group(group); });
}

void StateFilter::step(const Particles& particles, const Row& row, const Worker& worker) {
  for_living_groups(particles, worker, [&](const Group& group) {
    advance(group, row, true);
    if (row.informative() && group.alive()) forecast(group, row, false);
    conclude(group, row, true);
  });
  particles.outcomes.drop_non_finite(length(row.series), model_->states());
}

void StateFilter::predict(const Particles& particles, const Row& row, const Worker& worker) {
  particles.outcomes.predicted_covariances.resize(settings_.particles);
  const bool advanced = advance_together(particles, row, worker);
  for_living_groups(particles, worker, [&](const Group& group) {
    if (!advanced) advance(group, row, true);
    if (row.informative() && group.alive()) forecast(group, row, true);
  });
  particles.outcomes.drop_non_finite(length(row.series), 0);
}

void StateFilter::update(const Particles& particles, const Row& row, const Worker& worker) {
  for_living_groups(particles, worker, [&](const Group& group) { conclude(group, row, false); });
  particles.outcomes.drop_non_finite(0, model_->states());
}

void StateFilter::absorb(const Particles& particles, const Row& row, const Worker& worker) {
  particles.outcomes.predicted_covariances.resize(settings_.particles);
  for_living_groups(particles, worker, [&](const Group& group) {
    advance(group, row, true);
    if (!row.informative() || !group.alive()) return;
    forecast(group, row, true);
    assimilate(group, row, true);
  });
  particles.outcomes.drop_non_finite(length(row.series), 0);
}

void StateFilter::summarise(const Particles& particles, const Worker& worker) {
  for_living_groups(particles, worker, [&](const Group& group) {
    particles.state.summarise(group.index, particles.outcomes);
  });
  particles.outcomes.drop_non_finite(0, model_->states());
}

std::uint32_t StateFilter::first_remembered(const Table& table, int end) const {
  for (int blocks = 0; end > 0 && blocks < settings_.lag.lag;) {
    if (table.steps[--end] > 0) ++blocks;
  }
  return table.first_index + end;
}

void StateFilter::run_group(const Group& group, const Stretch& stretch) {
  Row& row = rows_[group.worker];
  start_group(group);
  for (int position = stretch.first; position < stretch.end && group.alive(); ++position) {
    group.worker.stop_if_cancelled();
    stretch.table.read(position, row);
    advance(group, row, row.index >= stretch.remembered);
    if (row.informative() && group.alive()) assimilate(group, row, false);
  }
}

void StateFilter::run(const Particles& particles, const Table& table, int rows,
                      const Worker& worker) {
  if (SharedCovariance* const shared = shared_covariance()) {
    start(particles, worker);
    for (int position = 0; position < rows; ++position) {
      table.read(position, rows_[worker]);
      shared->absorb(particles, rows_[worker], false, worker);
    }
    return;
  }
  const Stretch stretch{table, 0, rows, static_cast<std::uint32_t>(rows)};
  for_living_groups(particles, worker, [&](const Group& group) { run_group(group, stretch); });
  particles.outcomes.drop_non_finite(0, 0);
}

void StateFilter::revisit(const Particles& particles, const Row& last, const Worker& worker) {
  for_living_groups(particles, worker, [&](const Group& group) { revisit_group(group, last); });
  particles.outcomes.drop_non_finite(0, model_->states());
}

void StateFilter::replay_group(const Group& group, const Row& last, PaddedVector& earlier) {
  const auto end = static_cast<int>(last.index);
  Outcomes& outcomes = group.outcomes();
  run_group(group, {*last.table, 0, end, first_remembered(*last.table, end + 1)});
  for (int slot = group.first; slot < group.first + group.count; ++slot) {
    earlier[slot] = outcomes.log_likelihood[slot];
    outcomes.log_likelihood[slot] = std::isfinite(earlier[slot]) ? 0 : kImpossible;
    outcomes.failed_members[slot] = 0;
  }
  if (group.alive()) advance(group, last, true);
  conclude(group, last, false);
}

void StateFilter::replay(const Particles& particles, const Row& last, PaddedVector& earlier,
                         const Worker& worker) {
  for_living_groups(particles, worker,
                    [&](const Group& group) { replay_group(group, last, earlier); });
  particles.outcomes.drop_non_finite(0, model_->states());
}

void StateFilter::trace(const Particles& particles, const Table& table, const Trace& out,
                        const Worker& worker) {
  const bool with_states = out.state_means.data != nullptr;
  Outcomes& outcomes = particles.outcomes;
  for_living_groups(particles, worker, [&](const Group& group) {
    Row& row = rows_[group.worker];
    start_group(group);
    for (int position = 0; position < table.rows; ++position) {
      group.worker.stop_if_cancelled();
      table.read(position, row);
      advance(group, row, with_states);
      if (row.informative() && group.alive()) assimilate(group, row, false);
      if (!group.alive()) return;
      if (with_states) particles.state.summarise(group.index, outcomes);
      for (int slot = group.first; slot < group.first + group.count; ++slot) {
        if (!outcomes.alive(slot)) continue;
        out.log_likelihoods[position][slot] = outcomes.log_likelihood[slot];
        for (int i = 0; with_states && i < model_->states(); ++i) {
          const int place = i * settings_.particles + slot;
          out.state_means[position][place] = outcomes.state_mean[i][slot];
          out.state_variances[position][place] = outcomes.state_variance[i][slot];
        }
      }
    }
  });
}

std::unique_ptr<StateFilter> StateFilter::for_neighbours(int particles) const {
  FilterSettings settings = settings_;
  settings.particles = particles;
  settings.neighbours = true;
  return make_filter(*model_, settings, workers_);
}

std::unique_ptr<StateFilter> make_filter(const Model& model, const FilterSettings& settings,
                                         int workers) {
  return settings.kind.make(model, settings, workers);
}

}  // namespace nestedsmoother
