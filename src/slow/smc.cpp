// A particle filter over the slow states (the paper's Algorithm 2).
#include "slow/slow_filter.h"

namespace nestedsmoother {
namespace {

class SlowSmc : public SlowFilter {
 public:
  SlowSmc(const Model& model, const SlowSettings& settings, int workers)
      : SlowFilter(model, settings, workers), resamplers_(workers), log_densities_(workers) {}

 private:
  // Resampling waits until now, so that estimates come from the weighted members.
  void before_advance(Ensemble& ensemble, const Draws& draws, const Worker& worker) override {
    if (!ensemble.weights.need_resampling(settings().ess_threshold)) return;
    const Resampling scheme =
        settings().fast.as_printed ? Resampling::kMultinomial : Resampling::kSystematic;
    ensemble.copy_members(
        resamplers_[worker].ancestors(ensemble.weights, scheme, draws, Purpose::kMemberResampling));
    ensemble.weights.equalise(ensemble.size());
  }

  double assimilate(const Analysis& analysis, const Worker& worker) override {
    std::vector<double>& log_densities = log_densities_[worker];
    log_densities.resize(analysis.ensemble.size());
    fast().correct(analysis.ensemble, analysis.observation, log_densities.data(), worker);
    return analysis.ensemble.weights.reweight(log_densities.data());
  }

  PerWorker<Resampler> resamplers_;
  PerWorker<std::vector<double>> log_densities_;
};

}  // namespace

std::unique_ptr<SlowFilter> make_slow_smc(const Model& model, const SlowSettings& settings,
                                          int workers) {
  return std::make_unique<SlowSmc>(model, settings, workers);
}

}  // namespace nestedsmoother
