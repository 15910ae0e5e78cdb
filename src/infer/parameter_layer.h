// The outer layer: one call takes the population through one row.
#pragma once

#include <memory>
#include <vector>

#include "infer/population.h"
#include "infer/proposal.h"
#include "target/series_target.h"

namespace nestedsmoother {

enum class LayerKind { kJitter, kReplay, kEnsemble, kGaussian, kGiven };

// The posterior of so many rows.
struct KeptSample {
  double rows;
  Sample sample;
};

struct LayerSettings {
  LayerKind kind = LayerKind::kJitter;
  int particles = 1;
  std::vector<Marginal> priors;
  std::uint64_t seed = 0;

  double ess_threshold = 1;
  Resampling resampling = Resampling::kSystematic;
  std::vector<double> jitter_sd;
  bool mirrors_jitter = true;
  double inflation = 1;
  bool has_unknown_noise = false;
  bool forgets = false;  // as it must under chaos without noise
  Dispatch dispatch;     // may be empty
  // Replay may begin at a later row than the first, from Gaussians near the posterior there.
  std::uint32_t handover_row = 0;
  std::vector<Component> reference;
  std::vector<double> centre;  // see SharedReplay; if it is empty, each candidate has its own
  // For a guided filter to correct, in the order of their rows. After `corrected_rows` it does so
  // whether or not its particles are thin.
  std::vector<KeptSample> approximations;
  double corrected_rows = 0;
};

// What one row did to the population.
struct Report {
  double log_likelihood = 0;       // kImpossible if every particle died
  double likelihood_variance = 0;  // that the weights of jitter add to its Monte Carlo error
  bool is_revised =
      false;  // it includes a change in that of earlier rows, even if this one is empty
  double effective_size = 0;
  int failed = 0;
  int moves = 0;                       // sweeps of replay moves
  double acceptance = 0;               // summed over the sweeps
  std::vector<double> predicted_mean;  // of the row's series, before it was seen
  std::vector<double> predicted_variance;
  std::vector<double> residuals;  // standardised; for a series with a law, as a normal quantile
  StepCounts steps{};             // of one particle
};

class ParameterLayer {
 public:
  ParameterLayer(const Model& model, const LayerSettings& settings, StateFilter& filter);
  virtual ~ParameterLayer() = default;

  // Of the right sizes, to be started or restored.
  virtual Population make_population() const;
  void start(Population& population, const Worker& worker);
  virtual void step(Population& population, const Row& row, Report& report,
                    const Worker& worker) = 0;

  // A table that starts before this many rows must begin with all the rows before it.
  virtual double rows_replayed() const { return 0; }
  // Any other must begin with this many.
  virtual int rows_recalled() const { return 0; }
  // Whether the particles stand for a Gaussian over the probits, and not for a sample.
  virtual bool is_gaussian() const { return false; }
  // Of the last step, for each particle as it now stands.
  const Outcomes& outcomes() const { return outcomes_; }

 protected:
  // For how many rows a Kalman layer may go back to the first, and fit them all again.
  static constexpr int kRefittedRows = 1024;

  Draws draws_for(const Row& row) const { return {settings_.seed, row.index}; }
  // See Streams.
  virtual bool shares_draws() const { return false; }
  Particles particles(Population& population) {
    return {
        *population.states, population.parameters, outcomes_, {{settings_.seed}, shares_draws()}};
  }
  virtual void arrange_prior_probits(Population& /*population*/) {}
  // Takes each particle that has weight through the row, and reports the predictions.
  void filter_row(Population& population, const Row& row, Report& report, const Worker& worker);
  // Fills in the failures and the predictions, from the outcomes and the weights before the row.
  void report_predictions(const Population& population, const Row& row, Report& report);

  const Model* model_;
  LayerSettings settings_;
  StateFilter* filter_;
  Outcomes outcomes_;
  std::vector<int> sources_;  // scratch, for FilterState::copy()

 private:
  Weights living_;
};

std::unique_ptr<ParameterLayer> make_parameter_layer(const Model& model,
                                                     const LayerSettings& settings,
                                                     StateFilter& filter);
std::unique_ptr<ParameterLayer> make_replay_layer(const Model& model, const LayerSettings& settings,
                                                  StateFilter& filter);
std::unique_ptr<ParameterLayer> make_corrected_layer(const Model& model,
                                                     const LayerSettings& settings,
                                                     StateFilter& filter);
std::unique_ptr<ParameterLayer> make_ensemble_layer(const Model& model,
                                                    const LayerSettings& settings,
                                                    StateFilter& filter);
std::unique_ptr<ParameterLayer> make_gaussian_layer(const Model& model,
                                                    const LayerSettings& settings,
                                                    StateFilter& filter);
std::unique_ptr<ParameterLayer> make_given_layer(const Model& model, const LayerSettings& settings,
                                                 StateFilter& filter);
std::unique_ptr<ParameterLayer> make_jitter_layer(const Model& model, const LayerSettings& settings,
                                                  StateFilter& filter);

}  // namespace nestedsmoother
