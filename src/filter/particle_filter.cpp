// A particle filter over the slow states (the paper's Algorithm 2).
#include "filter/ensemble_filter.h"

namespace nestedsmoother {
namespace {

class ParticleFilter : public EnsembleFilter {
 public:
  ParticleFilter(const Model& model, const FilterSettings& settings, int workers)
      : EnsembleFilter(model, settings, workers), resamplers_(workers), log_densities_(workers) {}

  bool resamples() const override { return true; }

 private:
  // Resampling waits until now, so that estimates come from the weighted members.
  void before_advance(const EnsembleTask& task) override {
    Ensemble& ensemble = task.ensemble;
    if (!ensemble.weights.need_resampling(settings().ess_threshold)) return;
    ensemble.copy_members(resamplers_[task.worker].ancestors(
        ensemble.weights, settings().resampling, task.draws, Purpose::kMemberResampling));
    ensemble.weights.equalise(ensemble.size());
  }

  // The tails of a law are slow to compute, so a forecast takes a share of the members.
  LawForecast forecast_law(const EnsembleTask& task, int series, double uniform,
                           bool with_slope) override {
    constexpr int kFewestInAll = 512;
    constexpr int kFewestOfEach = 16;
    const int size = task.ensemble.size();
    const int wanted =
        std::max(kFewestOfEach, std::max(kFewestInAll, size / 4) / settings().particles);
    // An ensemble Kalman filter for the parameters needs each particle's own moments.
    LawForecast mixed =
        members().forecast_law(task, series, with_slope ? size : std::min(wanted, size), uniform);
    if (with_slope) mixed.slope = EnsembleFilter::forecast_law(task, series, uniform, true).slope;
    return mixed;
  }

  double analyse(const EnsembleTask& task, Forecast& /*forecast*/) override {
    PaddedVector& log_densities = log_densities_[task.worker];
    log_densities.assign(task.ensemble.size(), 0);
    members().update(task, log_densities.data());
    return task.ensemble.weights.reweight(log_densities.data());
  }

  PerWorker<Resampler> resamplers_;
  PerWorker<PaddedVector> log_densities_;
};

}  // namespace

std::unique_ptr<StateFilter> make_particle_filter(const Model& model,
                                                  const FilterSettings& settings, int workers) {
  return std::make_unique<ParticleFilter>(model, settings, workers);
}

}  // namespace nestedsmoother
