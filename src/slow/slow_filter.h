// The middle layer, as the parameter layer sees it: one call takes an ensemble through one row.
#pragma once

#include <memory>
#include <vector>

#include "fast/fast_filter.h"
#include "model/row.h"

namespace nestedsmoother {

enum class SlowKind { kSmc, kEnkf };

struct SlowSettings {
  SlowKind kind = SlowKind::kEnkf;
  int members = 1;
  double ess_threshold = 1;
  double inflation = 1;
  FastSettings fast;
};

// What one row did to one ensemble.
struct alignas(64) Outcome {
  double log_likelihood = 0;  // kImpossible if the ensemble died; then nothing else is set
  double effective_members = 0;
  int failed_members = 0;
  std::vector<double> predicted_mean;  // of the row's series, before it was seen
  std::vector<double> predicted_variance;
  std::vector<double> state_mean;
  std::vector<double> state_variance;

  bool alive() const { return log_likelihood > kImpossible; }
};

class SlowFilter {
 public:
  SlowFilter(const Model& model, const SlowSettings& settings, int workers);
  virtual ~SlowFilter() = default;

  void start(Ensemble& ensemble, const Draws& draws) const {
    fast_->start(ensemble, settings_.members, draws);
  }
  void step(Ensemble& ensemble, const Row& row, const double* parameters, const Draws& draws,
            Outcome& outcome, const Worker& worker);

 protected:
  struct Analysis {
    Ensemble& ensemble;
    const Observation& observation;
    Forecast& forecast;
    const Draws& draws;
    Outcome& outcome;
  };

  virtual void before_advance(Ensemble& /*ensemble*/, const Draws& /*draws*/,
                              const Worker& /*worker*/) {}
  virtual void after_losses(Ensemble& /*ensemble*/) {}
  virtual void before_forecast(Ensemble& /*ensemble*/, const Worker& /*worker*/) {}
  // Returns the log-likelihood of the observation.
  virtual double assimilate(const Analysis& analysis, const Worker& worker) = 0;

  const Model& model() const { return *model_; }
  const SlowSettings& settings() const { return settings_; }
  FastFilter& fast() { return *fast_; }

 private:
  struct Scratch {
    explicit Scratch(const Model& model) : deviations(model) {}
    Deviations deviations;
    Forecast forecast;
    Matrix probe;
    std::vector<int> ancestors;
  };

  bool drop_overflowed(Ensemble& ensemble, ConstView values, int rows, Outcome& outcome,
                       Scratch& scratch);
  bool advance(Ensemble& ensemble, const Row& row, const double* parameters, const Draws& draws,
               Outcome& outcome, const Worker& worker);
  bool observe(Ensemble& ensemble, const Row& row, const double* parameters, const Draws& draws,
               Outcome& outcome, const Worker& worker);
  bool summarise(const Ensemble& ensemble, Outcome& outcome) const;

  const Model* model_;
  SlowSettings settings_;
  std::unique_ptr<FastFilter> fast_;
  PerWorker<Scratch> scratch_;
};

std::unique_ptr<SlowFilter> make_slow_filter(const Model& model, const SlowSettings& settings,
                                             int workers);
std::unique_ptr<SlowFilter> make_slow_smc(const Model& model, const SlowSettings& settings,
                                          int workers);
std::unique_ptr<SlowFilter> make_slow_enkf(const Model& model, const SlowSettings& settings,
                                           int workers);

}  // namespace nestedsmoother
