#include "parameter/parameter_filter.h"

namespace nestedsmoother {

ParameterFilter::ParameterFilter(const Model& model, const Settings& settings, int workers)
    : model_(&model),
      settings_(settings),
      slow_(make_slow_filter(model, settings.slow, workers)),
      outcomes_(settings.particles),
      increments_(settings.particles) {}

void ParameterFilter::set_parameters(Particle& particle) const {
  particle.parameters.resize(particle.scores.size());
  for (int k = 0; k < length(particle.scores); ++k) {
    particle.parameters[k] = settings_.priors[k].value(particle.scores[k]);
  }
}

void ParameterFilter::start(Population& population) {
  const int count = length(settings_.priors);
  const Draws draws{settings_.seed};
  Matrix scores(count, settings_.particles);
  draws.normals(Purpose::kPrior, scores, count, settings_.particles);
  population.particles.assign(settings_.particles, Particle{});
  population.weights.equalise(settings_.particles);
  for (int i = 0; i < population.size(); ++i) {
    for (int k = 0; k < count; ++k) population.particles[i].scores.push_back(scores[k][i]);
  }
  arrange_prior_scores(population);
  for (int i = 0; i < population.size(); ++i) {
    set_parameters(population.particles[i]);
    slow_->start(population.particles[i].ensemble, inner_draws(draws, i));
  }
}

void ParameterFilter::step_each(Population& population, const Row& row, const Worker& worker) {
  worker.for_each(population.size(), [&](int i, const Worker& helper) {
    Particle& particle = population.particles[i];
    outcomes_[i].log_likelihood = kImpossible;
    if (population.weights[i] > 0) {
      slow_->step({particle.ensemble, row, particle.parameters.data(),
                   inner_draws(draws_for(row), i), outcomes_[i], helper});
    }
    increments_[i] = outcomes_[i].log_likelihood;
  });
}

void ParameterFilter::report_outcomes(const Weights& weights, Report& report) const {
  report.failed = 0;
  for (const Outcome& outcome : outcomes_) report.failed += outcome.alive() ? 0 : 1;
  mix_outcomes(outcomes_, weights, &Outcome::predicted_mean, &Outcome::predicted_variance,
               report.predicted_mean, report.predicted_variance);
}

const std::vector<int>& ParameterFilter::resample(Population& population, Resampling scheme,
                                                  const Draws& draws, const Worker& worker) {
  const std::vector<int>& ancestors =
      resampler_.ancestors(population.weights, scheme, draws, Purpose::kParticleResampling);
  worker.for_each(population.size(), [&](int slot, const Worker& /*helper*/) {
    if (ancestors[slot] == slot) return;
    population.particles[slot] = population.particles[ancestors[slot]];
  });
  population.weights.equalise(population.size());
  return ancestors;
}

void mix_outcomes(const std::vector<Outcome>& outcomes, const Weights& weights,
                  std::vector<double> Outcome::*means, std::vector<double> Outcome::*variances,
                  std::vector<double>& mean, std::vector<double>& variance) {
  std::optional<Mixture> mixture;
  for (int i = 0; i < weights.size(); ++i) {
    if (!outcomes[i].alive() || weights[i] == 0) continue;
    if (!mixture) {
      mean.resize((outcomes[i].*means).size());
      variance.resize(mean.size());
      mixture.emplace(mean.data(), variance.data(), length(mean));
    }
    mixture->add(weights[i], (outcomes[i].*means).data(), (outcomes[i].*variances).data());
  }
}

std::unique_ptr<ParameterFilter> make_parameter_filter(const Model& model, const Settings& settings,
                                                       int workers) {
  if (settings.kind == ParameterKind::kReplay) return make_replay_filter(model, settings, workers);
  if (settings.kind == ParameterKind::kKalman) return make_kalman_filter(model, settings, workers);
  return make_jitter_filter(model, settings, workers);
}

}  // namespace nestedsmoother
