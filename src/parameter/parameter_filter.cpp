#include "parameter/parameter_filter.h"

namespace nestedsmoother {

ParameterFilter::ParameterFilter(const Model& model, const Settings& settings, int workers)
    : model_(&model),
      settings_(settings),
      slow_(make_slow_filter(model, settings.slow, workers)),
      outcomes_(settings.particles) {}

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
    Particle& particle = population.particles[i];
    for (int k = 0; k < count; ++k) particle.scores.push_back(scores[k][i]);
    set_parameters(particle);
    slow_->start(particle.ensemble, draws.for_slot(i));
  }
}

Interval ParameterFilter::interval(const Population& population, int parameter) {
  sample_.clear();
  for (int i = 0; i < population.size(); ++i) {
    sample_.add(population.particles[i].parameters[parameter], population.weights[i]);
  }
  sample_.sort();
  return {sample_.quantile(0.025), sample_.quantile(0.975)};
}

void ParameterFilter::report_outcomes(const Weights& weights, Report& report) const {
  report.failed = 0;
  for (const Outcome& outcome : outcomes_) report.failed += outcome.alive() ? 0 : 1;
  mix_outcomes(outcomes_, weights, &Outcome::predicted_mean, &Outcome::predicted_variance,
               report.predicted_mean, report.predicted_variance);
}

void ParameterFilter::resample(Population& population, Resampling scheme, const Draws& draws,
                               const Worker& worker) {
  const std::vector<int>& ancestors =
      resampler_.ancestors(population.weights, scheme, draws, Purpose::kParticleResampling);
  worker.for_each(population.size(), [&](int slot, const Worker& /*helper*/) {
    if (ancestors[slot] == slot) return;
    population.particles[slot] = population.particles[ancestors[slot]];
  });
  population.weights.equalise(population.size());
}

void mix_outcomes(const std::vector<Outcome>& outcomes, const Weights& weights,
                  std::vector<double> Outcome::*means, std::vector<double> Outcome::*variances,
                  std::vector<double>& mean, std::vector<double>& variance) {
  double total = 0;
  for (int i = 0; i < weights.size(); ++i) {
    if (!outcomes[i].alive() || weights[i] == 0) continue;
    const std::vector<double>& own_mean = outcomes[i].*means;
    const std::vector<double>& own_variance = outcomes[i].*variances;
    if (total == 0) {
      mean = own_mean;
      variance = own_variance;
    }
    // One more component at a time, which never subtracts large numbers.
    total += weights[i];
    const double share = weights[i] / total;
    for (int k = 0; k < length(mean); ++k) {
      const double gap = own_mean[k] - mean[k];
      mean[k] += share * gap;
      variance[k] = (1 - share) * (variance[k] + share * gap * gap) + share * own_variance[k];
    }
  }
}

std::unique_ptr<ParameterFilter> make_parameter_filter(const Model& model, const Settings& settings,
                                                       int workers) {
  return make_jitter_filter(model, settings, workers);
}

}  // namespace nestedsmoother
