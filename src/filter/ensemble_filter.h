// What the particle filter and the ensemble Kalman filter have in common: an ensemble of members
// for each parameter particle, which outlives the members that overflow.
#pragma once

#include "filter/ensemble_analysis.h"

namespace nestedsmoother {

class EnsembleFilter : public StateFilter {
 public:
  EnsembleFilter(const Model& model, const FilterSettings& settings, int workers);

  // Sampled paths of a fast scale may well be chaotic.
  bool is_smooth() const override {
    return !resamples() && members_->gaussian() == model().slowest().first;
  }
  std::unique_ptr<FilterState> make_state() const override;

 protected:
  // A row's log-likelihood, and what it adds to the Monte Carlo variance of their sum.
  struct Estimate {
    double log_likelihood = kImpossible;
    double variance = 0;
    ConstView innovations = {};  // of a serial filter: each series' own, and its variance
  };

  virtual void before_advance(const EnsembleTask& /*task*/) {}
  // Comes after that, once the members are in the smoother's memory.
  virtual void before_steps(const EnsembleTask& /*task*/) {}
  virtual void after_advance(const EnsembleTask& /*task*/) {}
  virtual void after_losses(Ensemble& /*ensemble*/) {}
  virtual void before_forecast(const EnsembleTask& /*task*/) {}
  virtual bool needs_forecast() const { return false; }
  // Any forecast is of the series with additive errors.
  virtual Estimate analyse(const EnsembleTask& task, Forecast& forecast) = 0;
  // Of a series that has a law. By default, the law's signals are taken to be Gaussian.
  virtual LawForecast forecast_law(const EnsembleTask& task, int series, double uniform,
                                   bool with_slope);

  // Of the signals that a law reads.
  virtual void forecast_signals_of(const EnsembleTask& task, int series, Forecast& forecast);

  static Ensemble& ensemble_of(const Group& group) { return static_cast<Ensemble&>(group.state()); }
  Members& members() { return *members_; }
  // The task for these signals alone. It is valid until the next call.
  EnsembleTask narrowed(const EnsembleTask& task, const std::vector<int>& signals);
  // The same for the row's series that have additive errors.
  EnsembleTask additive_part(const EnsembleTask& task);
  // Readies a quadrature with the mean and covariance of a law's signals over the whole ensemble,
  // and leaves their anomalies in the worker's analysis.
  Quadrature& fit_gaussian(const EnsembleTask& task, int series);
  EnsembleAnalysis& analysis_of(const EnsembleTask& task) { return scratch_[task.worker].analysis; }

 private:
  struct Scratch {
    Forecast forecast;
    Forecast of_law;
    EnsembleAnalysis analysis;
    Row narrowed;
    std::vector<int> additive;
    std::vector<Step> steps;
    Matrix probe;
    Matrix moments;
    Matrix anomalies;
    std::vector<int> ancestors;
  };

  void set_parameters(const Group& /*group*/) override {}
  void start_group(const Group& group) override;
  void advance(const Group& group, const Row& row, bool remembered) override;
  bool advance_together(const Particles& particles, const Row& row, const Worker& worker) override;
  void forecast(const Group& group, const Row& row, bool with_covariance) override;
  void assimilate(const Group& group, const Row& row, bool forecast) override;

  static EnsembleTask task_of(const Group& group, const Row& row);
  // The solver keeps sampled members inside, unless a Kalman filter moves them.
  bool may_leave_bounds() const {
    return !resamples() || members_->gaussian() > 0 || !model().flows.empty();
  }
  // What comes before the steps to a row, and after them.
  Pace& depart(const EnsembleTask& task);
  void arrive(const Group& group, const EnsembleTask& task, bool records);
  // Returns whether any member was dropped.
  bool drop_overflowed(const Group& group, ConstView values, int rows);
  void drop_runaways(const Group& group);
  void forecast_members(const Group& group, const EnsembleTask& task);
  void forecast_signals(const Group& group, const Row& row, bool with_covariance);

  std::unique_ptr<Members> members_;
  PerWorker<Scratch> scratch_;
};

}  // namespace nestedsmoother
