// The outer layer: one call takes the population through one row.
#pragma once

#include <memory>
#include <vector>

#include "parameter/population.h"
#include "slow/slow_filter.h"

namespace nestedsmoother {

enum class ParameterKind { kJitter };

struct Settings {
  ParameterKind kind = ParameterKind::kJitter;
  int particles = 1;
  double ess_threshold = 1;
  std::vector<double> jitter_sd;
  std::vector<Marginal> priors;
  std::uint64_t seed = 0;
  SlowSettings slow;
};

// What one row did to the population.
struct Report {
  double log_likelihood = 0;  // kImpossible if every particle died
  double effective_size = 0;
  int failed = 0;
  std::vector<double> predicted_mean;  // of the row's series, before it was seen
  std::vector<double> predicted_variance;
};

struct Interval {
  double lower;
  double upper;
};

class ParameterFilter {
 public:
  ParameterFilter(const Model& model, const Settings& settings, int workers);
  virtual ~ParameterFilter() = default;

  virtual void start(Population& population);
  virtual void step(Population& population, const Row& row, Report& report,
                    const Worker& worker) = 0;
  // The central 95% interval of a parameter.
  virtual Interval interval(const Population& population, int parameter);
  // Of the last step, for each particle as it now stands.
  const std::vector<Outcome>& outcomes() const { return outcomes_; }

 protected:
  Draws draws_for(const Row& row) const { return {settings_.seed, row.index}; }
  void set_parameters(Particle& particle) const;
  // Fills in the failures and the predictions, from the outcomes and the weights before the row.
  void report_outcomes(const Weights& weights, Report& report) const;
  void resample(Population& population, Resampling scheme, const Draws& draws,
                const Worker& worker);

  const Model* model_;
  Settings settings_;
  std::unique_ptr<SlowFilter> slow_;
  std::vector<Outcome> outcomes_;

 private:
  Resampler resampler_;
  WeightedSample sample_;
};

// The mean and variance of a mixture of the living outcomes.
void mix_outcomes(const std::vector<Outcome>& outcomes, const Weights& weights,
                  std::vector<double> Outcome::*means, std::vector<double> Outcome::*variances,
                  std::vector<double>& mean, std::vector<double>& variance);

std::unique_ptr<ParameterFilter> make_parameter_filter(const Model& model, const Settings& settings,
                                                       int workers);
std::unique_ptr<ParameterFilter> make_jitter_filter(const Model& model, const Settings& settings,
                                                    int workers);

}  // namespace nestedsmoother
