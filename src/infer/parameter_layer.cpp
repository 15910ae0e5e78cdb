#include "infer/parameter_layer.h"

namespace nestedsmoother {

ParameterLayer::ParameterLayer(const Model& model, const LayerSettings& settings,
                               StateFilter& filter)
    : model_(&model),
      settings_(settings),
      filter_(&filter),
      outcomes_(settings.particles, model),
      sources_(settings.particles) {}

Population ParameterLayer::make_population() const {
  return {settings_.particles, length(settings_.priors), filter_->make_state()};
}

void ParameterLayer::start(Population& population, const Worker& worker) {
  population.draw_probits(settings_.seed);
  arrange_prior_probits(population);
  population.set_parameters(settings_.priors);
  outcomes_.begin(population.weights);
  filter_->start(particles(population), worker);
}

void ParameterLayer::filter_row(Population& population, const Row& row, Report& report,
                                const Worker& worker) {
  outcomes_.begin(population.weights);
  filter_->step(particles(population), row, worker);
  report_predictions(population, row, report);
}

void ParameterLayer::report_predictions(const Population& population, const Row& row,
                                        Report& report) {
  const Weights& weights = population.weights;
  report.failed = outcomes_.count_dead();
  // Those without weight were dead before this row.
  if (report.failed > 0) {
    report.failed -= static_cast<int>(std::count(weights.begin(), weights.end(), 0.0));
  }
  if (report.failed > 0) {
    living_ = weights;
    living_.reweight(outcomes_.log_likelihood.data(), 0);
  }
  report.predicted_mean.resize(row.series.size());
  report.predicted_variance.resize(row.series.size());
  const Weights& living = report.failed > 0 ? living_ : weights;
  const auto mix = [&](const auto& posterior) {
    posterior.mix(report.predicted_mean.data(), report.predicted_variance.data(),
                  outcomes_.predicted_mean, outcomes_.predicted_variance, length(row.series));
  };
  report.failed > 0 ? mix(living_) : mix(population);
  report.residuals.resize(row.series.size());
  for (int k = 0; k < length(row.series) && row.informative(); ++k) {
    if (!model_->has_law(row.series[k])) {
      const double rounding = model_->is_counted(row.series[k]) ? square(kCountedSd) : 0;
      report.residuals[k] = (row.values[row.series[k]] - report.predicted_mean[k]) /
                            std::sqrt(report.predicted_variance[k] + rounding);
      continue;
    }
    Tails tails{0, 0};
    for (int i = 0; i < living.size(); ++i) {
      if (living[i] == 0 || std::isnan(outcomes_.below[k][i] + outcomes_.above[k][i])) continue;
      tails.below += living[i] * outcomes_.below[k][i];
      tails.above += living[i] * outcomes_.above[k][i];
    }
    report.residuals[k] = normal_quantile(tails);
  }
  report.steps = outcomes_.steps[living.first_positive()];
}

std::unique_ptr<ParameterLayer> make_parameter_layer(const Model& model,
                                                     const LayerSettings& settings,
                                                     StateFilter& filter) {
  const bool is_sampled = settings.kind == LayerKind::kReplay ||
                          (settings.kind == LayerKind::kJitter && settings.particles == 1 &&
                           unknown_parameters(settings.priors).empty());
  if (is_sampled && filter.is_guided()) return make_corrected_layer(model, settings, filter);
  if (settings.kind == LayerKind::kReplay) return make_replay_layer(model, settings, filter);
  if (settings.kind == LayerKind::kEnsemble) return make_ensemble_layer(model, settings, filter);
  if (settings.kind == LayerKind::kGaussian) return make_gaussian_layer(model, settings, filter);
  if (settings.kind == LayerKind::kGiven) return make_given_layer(model, settings, filter);
  return make_jitter_layer(model, settings, filter);
}

}  // namespace nestedsmoother
