// A particle filter over the parameters, renewed by jitter (the paper's Algorithm 1).
#include "infer/parameter_layer.h"

namespace nestedsmoother {
namespace {

// Mirrors at the edges of the support, which leaves a uniform density uniform.
double reflect(double value, const Marginal& prior) {
  const double width = prior.upper - prior.lower;
  if (value >= prior.lower && value <= prior.upper) return value;
  if (!std::isfinite(width)) return 2 * (value < prior.lower ? prior.lower : prior.upper) - value;
  return prior.lower + std::abs(std::remainder(value - prior.lower, 2 * width));
}

class JitterLayer : public ParameterLayer {
 public:
  JitterLayer(const Model& model, const LayerSettings& settings, StateFilter& filter)
      : ParameterLayer(model, settings, filter),
        normals_(length(settings.priors), settings.particles) {}

  void step(Population& population, const Row& row, Report& report, const Worker& worker) override {
    if (row.informative()) renew(population, draws_for(row), worker);
    filter_row(population, row, report, worker);
    const double size_before = population.weights.effective_size();
    report.log_likelihood = population.weights.reweight(outcomes_.log_likelihood.data());
    report.effective_size = population.weights.effective_size();
    report.likelihood_variance = 1 / report.effective_size - 1 / size_before;
  }

 private:
  // Resampling waits until now, so that estimates come from the weighted particles.
  void renew(Population& population, const Draws& draws, const Worker& worker) {
    if (draws.row > 0 && population.weights.need_resampling(settings_.ess_threshold)) {
      resample(population, draws, worker);
    }
    draws.normals(Purpose::kJitter, normals_, normals_.rows(), population.size());
    for (int k = 0; k < normals_.rows(); ++k) {
      if (settings_.priors[k].fixed()) continue;
      for (int i = 0; i < population.size(); ++i) {
        double& value = population.parameters[k][i];
        value += settings_.jitter_sd[k] * normals_[k][i];
        if (settings_.mirrors_jitter) value = reflect(value, settings_.priors[k]);
      }
    }
  }

  void resample(Population& population, const Draws& draws, const Worker& worker) {
    sources_ = resampler_.ancestors(population.weights, settings_.resampling, draws,
                                    Purpose::kParticleResampling);
    for (int slot = 0; slot < population.size(); ++slot) {
      if (sources_[slot] == slot) sources_[slot] = FilterState::kKept;
    }
    population.copy(sources_, population);
    population.states->copy(sources_, *population.states, worker);
    population.weights.equalise(population.size());
  }

  Matrix normals_;
  Resampler resampler_;
};

}  // namespace

std::unique_ptr<ParameterLayer> make_jitter_layer(const Model& model, const LayerSettings& settings,
                                                  StateFilter& filter) {
  return std::make_unique<JitterLayer>(model, settings, filter);
}

}  // namespace nestedsmoother
