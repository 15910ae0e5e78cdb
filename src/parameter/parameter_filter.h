// The outer layer: one call takes the population through one row.
#pragma once

#include <memory>
#include <vector>

#include "parameter/population.h"
#include "slow/slow_filter.h"

namespace nestedsmoother {

enum class ParameterKind { kJitter, kReplay, kKalman };

struct Settings {
  ParameterKind kind = ParameterKind::kJitter;
  int particles = 1;
  double ess_threshold = 1;
  double inflation = 1;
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
  int moves = 0;                       // sweeps of replay moves
  double acceptance = 0;               // summed over the sweeps
  std::vector<double> predicted_mean;  // of the row's series, before it was seen
  std::vector<double> predicted_variance;
};

class ParameterFilter {
 public:
  ParameterFilter(const Model& model, const Settings& settings, int workers);
  virtual ~ParameterFilter() = default;

  void start(Population& population);
  virtual void step(Population& population, const Row& row, Report& report,
                    const Worker& worker) = 0;
  // A table that starts before this many rows must begin with all the rows before it.
  virtual double rows_replayed() const { return 0; }
  // Of the last step, for each particle as it now stands.
  const std::vector<Outcome>& outcomes() const { return outcomes_; }

 protected:
  Draws draws_for(const Row& row) const { return {settings_.seed, row.index}; }
  // Whether every particle's inner filters draw the same numbers, so that they differ only through
  // their parameters.
  virtual bool shares_draws() const { return false; }
  Draws inner_draws(const Draws& draws, int slot) const {
    return shares_draws() ? Draws{draws.seed, draws.row} : draws.for_slot(slot);
  }
  virtual void arrange_prior_scores(Population& /*population*/) {}
  void set_parameters(Particle& particle) const;
  // Takes each particle that has weight through the row.
  void step_each(Population& population, const Row& row, const Worker& worker);
  // Fills in the failures and the predictions, from the outcomes and the weights before the row.
  void report_outcomes(const Weights& weights, Report& report) const;
  // Returns the ancestor of each slot.
  const std::vector<int>& resample(Population& population, Resampling scheme, const Draws& draws,
                                   const Worker& worker);

  const Model* model_;
  Settings settings_;
  std::unique_ptr<SlowFilter> slow_;
  std::vector<Outcome> outcomes_;
  std::vector<double> increments_;  // the log-likelihoods of the row

 private:
  Resampler resampler_;
};

// The mean and variance of a mixture of the living outcomes.
void mix_outcomes(const std::vector<Outcome>& outcomes, const Weights& weights,
                  std::vector<double> Outcome::*means, std::vector<double> Outcome::*variances,
                  std::vector<double>& mean, std::vector<double>& variance);

std::unique_ptr<ParameterFilter> make_parameter_filter(const Model& model, const Settings& settings,
                                                       int workers);
std::unique_ptr<ParameterFilter> make_replay_filter(const Model& model, const Settings& settings,
                                                    int workers);
std::unique_ptr<ParameterFilter> make_kalman_filter(const Model& model, const Settings& settings,
                                                    int workers);
std::unique_ptr<ParameterFilter> make_jitter_filter(const Model& model, const Settings& settings,
                                                    int workers);

}  // namespace nestedsmoother
