// A particle filter over the slow states (the paper's Algorithm 2).
#include "filter/ensemble_filter.h"
#include "filter/regulariser.h"

namespace nestedsmoother {
namespace {

class ParticleFilter : public EnsembleFilter {
 public:
  ParticleFilter(const Model& model, const FilterSettings& settings, int workers)
      : EnsembleFilter(model, settings, workers),
        // With fewer members the cloud has no covariance to speak of, and counts must stay whole.
        regularises_(settings.regularises && !model.has_process() &&
                     settings.members >= 4 * model.states() + 4),
        scratch_(workers),
        regularisers_(workers, &model, members().gaussian()) {}

 private:
  struct Scratch {
    Resampler resampler;
    const std::vector<int>* ancestors = nullptr;  // if the way to this row began by resampling
    PaddedVector log_densities;
    Weights trial;
  };

  const std::vector<int>& resample(const EnsembleTask& task, int stage) {
    Ensemble& ensemble = task.ensemble;
    const std::vector<int>& ancestors = scratch_[task.worker].resampler.ancestors(
        ensemble.weights, settings().resampling, task.draws.for_step(stage),
        Purpose::kMemberResampling);
    ensemble.copy_members(ancestors);
    ensemble.weights.equalise(ensemble.size());
    return ancestors;
  }

  // Resampling waits until now, so that estimates come from the weighted members.
  void before_advance(const EnsembleTask& task) override {
    const bool is_due = task.ensemble.weights.need_resampling(settings().ess_threshold);
    scratch_[task.worker].ancestors = is_due ? &resample(task, 0) : nullptr;
  }

  void after_advance(const EnsembleTask& task) override {
    const std::vector<int>* const ancestors = scratch_[task.worker].ancestors;
    if (!regularises_ || ancestors == nullptr) return;
    regularisers_[task.worker].part_copies(task.ensemble, *ancestors, task.draws);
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

  void weigh(const EnsembleTask& task, PaddedVector& log_densities) {
    log_densities.assign(task.ensemble.size(), 0);
    members().update(task, log_densities.data());
  }

  // Leaves the new weights in the scratch.
  Estimate try_power(const EnsembleTask& task, double power) {
    Scratch& scratch = scratch_[task.worker];
    scratch.trial = task.ensemble.weights;
    const double log_mean = scratch.trial.reweight(scratch.log_densities.data(), power);
    return {log_mean,
            1 / scratch.trial.effective_size() - 1 / task.ensemble.weights.effective_size()};
  }

  Estimate analyse(const EnsembleTask& task, Forecast& /*forecast*/) override {
    // With more left, the plain filter is exact and good enough.
    constexpr double kFewestLeft = 32;
    constexpr double kLeastShareLeft = 0.04;
    Scratch& scratch = scratch_[task.worker];
    weigh(task, scratch.log_densities);
    const Estimate whole = try_power(task, 1);
    const double least = std::min(kFewestLeft, kLeastShareLeft * task.ensemble.size());
    if (regularises_ && members().gaussian() == 0 && scratch.trial.effective_size() < least) {
      return take_by_stages(task);
    }
    std::swap(task.ensemble.weights, scratch.trial);
    return whole;
  }

  // A sharp row goes in as powers of its likelihood, with moves between them: the progressive
  // correction of Musso, Oudjane and Le Gland (2001), doi:10.1007/978-1-4757-3437-9_12.
  Estimate take_by_stages(const EnsembleTask& task) {
    constexpr int kMostStages = 30;
    constexpr double kShareLeft = 0.3;
    Scratch& scratch = scratch_[task.worker];
    Regulariser& regulariser = regularisers_[task.worker];
    Weights& weights = task.ensemble.weights;
    PaddedVector& log_densities = scratch.log_densities;
    const double wanted = kShareLeft * weights.size();
    Estimate total{0, 0};
    double power = 0;
    for (int stage = 1;; ++stage) {
      const std::vector<int>& ancestors = resample(task, stage);
      for (int j = 0; j < weights.size(); ++j) log_densities[j] = log_densities[ancestors[j]];
      if (stage == 1) {
        regulariser.begin_stages(task.ensemble);
      } else {
        regulariser.move(
            task.ensemble, power, log_densities, [&](PaddedVector& out) { weigh(task, out); },
            task.draws.for_step(stage));
      }
      Estimate part = try_power(task, 1 - power);
      const bool is_last = stage == kMostStages || scratch.trial.effective_size() >= wanted;
      if (!is_last) {
        const double more =
            weights.bearable_power(log_densities.data(), 1 - power, wanted, scratch.trial);
        part = try_power(task, more);
        power += more;
      }
      std::swap(weights, scratch.trial);
      total = {total.log_likelihood + part.log_likelihood, total.variance + part.variance};
      if (is_last) return total;
    }
  }

  bool regularises_;
  PerWorker<Scratch> scratch_;
  PerWorker<Regulariser> regularisers_;
};

const Listed<FilterKind> kParticleFilter([](FilterKind& kind) {
  kind.name = "particle";
  kind.layer = "smc";
  kind.make = new_filter<ParticleFilter>;
});

}  // namespace
}  // namespace nestedsmoother
