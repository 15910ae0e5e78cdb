// No slow members: the slow states are part of the fast layer's Gaussian, which does all the work.
#include "slow/slow_filter.h"

namespace nestedsmoother {
namespace {

class SlowGaussian : public SlowFilter {
 public:
  using SlowFilter::SlowFilter;

 private:
  double assimilate(const Analysis& analysis, const Worker& worker) override {
    double log_density = 0;
    fast().correct(analysis.ensemble, analysis.observation, &log_density, worker);
    return log_density;
  }
};

}  // namespace

std::unique_ptr<SlowFilter> make_slow_gaussian(const Model& model, const SlowSettings& settings,
                                               int workers) {
  return std::make_unique<SlowGaussian>(model, settings, workers);
}

}  // namespace nestedsmoother
