// The innermost layer, as the slow layer sees it. Every call handles a whole ensemble.
#pragma once

#include <memory>

#include "fast/ensemble.h"
#include "fast/observer.h"
#include "math/worker.h"
#include "model/solver.h"

namespace nestedsmoother {

enum class FastKind { kSampled, kEkf, kUkf };

struct FastSettings {
  FastKind kind = FastKind::kEkf;
  bool shared_covariance = false;
  bool gaussian_slow = false;  // the slow states join the Gaussian instead of being drawn
  bool as_printed = false;
  int particles_with_same_noise = 1;
};

// How many of the leading states lie in a Gaussian.
int count_gaussian(const Model& model, const FastSettings& settings);

class FastFilter {
 public:
  FastFilter(const Model& model, const FastSettings& settings, int workers);
  virtual ~FastFilter() = default;

  void start(Ensemble& ensemble, int members, const Draws& draws) const;
  // One slow step of every member. A member that overflows is left with a value that is not finite.
  virtual void advance(Ensemble& ensemble, const SlowStep& step, const Worker& worker) = 0;
  virtual void forecast(const Ensemble& ensemble, const Observation& observation,
                        Forecast& forecast, const Worker& worker);
  // Updates the Gaussians about the members. Writes each member's log density of the observation,
  // unless log_densities is null.
  virtual void correct(Ensemble& ensemble, const Observation& observation, double* log_densities,
                       const Worker& worker);

 protected:
  virtual int own_rows() const { return 0; }
  const Model& model() const { return *model_; }
  const FastSettings& settings() const { return settings_; }
  int gaussian_size() const { return gaussian_size_; }

 private:
  const Model* model_;
  FastSettings settings_;
  int gaussian_size_;
  PerWorker<Observer> observers_;
};

std::unique_ptr<FastFilter> make_fast_filter(const Model& model, const FastSettings& settings,
                                             int workers);
std::unique_ptr<FastFilter> make_sampled_filter(const Model& model, const FastSettings& settings,
                                                int workers);
std::unique_ptr<FastFilter> make_gaussian_filter(const Model& model, const FastSettings& settings,
                                                 int workers);
std::unique_ptr<FastFilter> make_printed_filter(const Model& model, const FastSettings& settings,
                                                int workers);

}  // namespace nestedsmoother
