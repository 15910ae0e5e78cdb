// The middle layer, as the parameter layer sees it: one call takes an ensemble through one row.
#pragma once

#include <memory>
#include <vector>

#include "fast/fast_filter.h"
#include "model/row.h"
#include "slow/tracer.h"

namespace nestedsmoother {

enum class SlowKind { kSmc, kEnkf, kGaussian };

struct SlowSettings {
  SlowKind kind = SlowKind::kEnkf;
  int members = 1;
  double ess_threshold = 1;
  double inflation = 1;
  bool adaptive_inflation = false;
  TrailShape trail;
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

// One ensemble on its way through one row.
struct Passage {
  Ensemble& ensemble;
  const Row& row;
  const double* parameters;
  Draws draws;
  Outcome& outcome;
  const Worker& worker;
};

class SlowFilter {
 public:
  SlowFilter(const Model& model, const SlowSettings& settings, int workers);
  virtual ~SlowFilter() = default;

  void start(Ensemble& ensemble, const Draws& draws) const {
    fast_->start(ensemble, settings_.members, draws);
    ensemble.trail.reset(settings_.trail, settings_.members);
  }
  void step(const Passage& passage);
  // A step that sets nothing in the outcome but the log-likelihood.
  void step_quietly(const Passage& passage);
  // A step in two halves, between which the ensemble and its parameters may move. The first also
  // gives the predictive covariance of the row's series.
  void predict(const Passage& passage, Matrix& covariance);
  void conclude(const Passage& passage);
  void summarise(const Ensemble& ensemble, Outcome& outcome) const;

 protected:
  struct Analysis {
    Ensemble& ensemble;
    const Observation& observation;
    Forecast& forecast;
    const Draws& draws;
  };

  virtual void before_advance(Ensemble& /*ensemble*/, const Draws& /*draws*/,
                              const Worker& /*worker*/) {}
  virtual void after_losses(Ensemble& /*ensemble*/) {}
  virtual void before_forecast(Ensemble& /*ensemble*/, const Worker& /*worker*/) {}
  virtual bool assimilates_forecast() const { return false; }
  // Returns the log-likelihood of the observation.
  virtual double assimilate(const Analysis& analysis, const Worker& worker) = 0;

  const Model& model() const { return *model_; }
  const SlowSettings& settings() const { return settings_; }
  FastFilter& fast() { return *fast_; }

 private:
  struct Scratch {
    explicit Scratch(const Model& model) : deviations(model), tracer(model) {}
    Deviations deviations;
    Tracer tracer;
    Forecast forecast;
    Matrix probe;
    Matrix anomalies;
    std::vector<int> ancestors;
  };

  // Each stage does nothing to an ensemble that has died.
  void drop_overflowed(const Passage& passage, ConstView values, int rows);
  void drop_runaways(const Passage& passage);
  void advance(const Passage& passage);
  Observation observation(const Passage& passage);
  void forecast(const Passage& passage);
  void record_forecast(const Passage& passage);
  void update(const Passage& passage, bool has_forecast);

  const Model* model_;
  SlowSettings settings_;
  std::unique_ptr<FastFilter> fast_;
  PerWorker<Scratch> scratch_;
};

std::unique_ptr<SlowFilter> make_slow_filter(const Model& model, const SlowSettings& settings,
                                             int workers);
std::unique_ptr<SlowFilter> make_slow_gaussian(const Model& model, const SlowSettings& settings,
                                               int workers);
std::unique_ptr<SlowFilter> make_slow_smc(const Model& model, const SlowSettings& settings,
                                          int workers);
std::unique_ptr<SlowFilter> make_slow_enkf(const Model& model, const SlowSettings& settings,
                                           int workers);

}  // namespace nestedsmoother
