// An ensemble Kalman filter over the parameters' probits, which keeps them inside the priors'
// support. It moves the particles, and their states with them, before the inner filters update. A
// serial filter has to update first, which for linear predictions comes to the same.
#pragma once

#include <vector>

#include "infer/innovation.h"
#include "infer/parameter_layer.h"

namespace nestedsmoother {

class EnsembleLayer : public ParameterLayer {
 public:
  EnsembleLayer(const Model& model, const LayerSettings& settings, StateFilter& filter);

  void step(Population& population, const Row& row, Report& report, const Worker& worker) override;
  double rows_replayed() const override { return filter_->is_serial() ? 0 : kRefittedRows; }
  bool is_gaussian() const override { return true; }

 private:
  static constexpr double kTolerableBias = 0.05;  // in posterior sds, for a truth one sd away
  // Above this roughness, a linear regression is a poor picture of the predictions.
  static constexpr double kRough = 0.3;

  // What a fixed cloud learns from all the rows so far.
  struct Pass {
    Evidence evidence;
    double roughness = 0;  // the largest
    double misfit = 0;     // the sum of squared innovations
    double values = 0;
  };

  struct Discount {
    double power;  // of a row's evidence
    double kept;   // of the evidence so far
  };

  bool shares_draws() const override { return true; }
  bool is_rough() const { return settings_.forgets || filter_->is_serial(); }
  void arrange_prior_probits(Population& population) override;

  // Returns the log-likelihood of the row.
  double predict(Population& population, const Row& row, const Worker& worker);
  void conclude(Population& population, const Row& row, const Worker& worker);
  // Returns the log of the share that lives.
  double find_living();
  int widest_living(const Row& row) const;
  void prior_evidence(Evidence& out) const;
  Discount discount_for(const Row& row) const;
  // Keeps that share of what the rows have added to the prior.
  void forget(Evidence& evidence, double kept);
  bool learn(Population& population, const Row& row);
  void place(Population& population, const Eigen::MatrixXd& shrink, const Eigen::VectorXd& step);
  void follow_probits(Population& population, const Worker& worker);
  int revive(Population& population, const Worker& worker);

  // In ensemble_refit.cpp.
  bool refit_is_due(const Population& population, const Row& row) const;
  void refit(Population& population, const Row& last, const Worker& worker);
  bool run_pass(Population& population, const Row& last, Pass& pass, const Worker& worker);
  bool iterate_passes(Population& population, const Row& last, const Worker& worker);
  void step_within_reach(Population& population, const Peak& peak, bool smooth);
  bool settle(Population& population, const Peak& peak, const Worker& worker);

  ProbitCloud cloud_;
  Innovation innovation_;
  Weights living_;
  std::vector<std::vector<double>> centres_;  // of each particle's states
  std::vector<std::vector<double>> offsets_;
  Evidence prior_;
  Evidence posterior_;
  Eigen::MatrixXd steps_;  // of the particles, in whitened probits
};

}  // namespace nestedsmoother
