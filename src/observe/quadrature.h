// Integrates a series' law against a Gaussian over its signals, in each lane.
//
// The signals are their means plus L u, for a lower triangular L and standard normal u. The first
// of u is integrated on a grid that moves to where the law and the Gaussian overlap. Any others
// only set a scale or a shape, of which one value says little, and get a fixed Gauss-Hermite rule.
#pragma once

#include <vector>

#include "observe/likelihood.h"
#include "observe/signal_change.h"

namespace nestedsmoother {

// What a lane predicts for a value.
struct LawForecast {
  double mean;  // these two are before any censoring
  double variance;
  double slope;  // of the mean's regression on the first signal
  Tails tails;   // of the value
};

class Quadrature {
 public:
  // With `is_periodic` it has kLanes lanes, whose parameters repeat along the evaluator's columns.
  explicit Quadrature(Evaluator& evaluator, bool is_periodic = false)
      : model_(&evaluator.model()), likelihood_(evaluator), is_periodic_(is_periodic) {}

  // The caller then fills in the means and L, which start as zeros. `room` is at least `lanes`.
  void prepare(int series, int lanes, int room);
  int signals() const { return signals_; }
  View means() { return means_; }
  double* root(int i, int k) { return root_[signal_entry(i, k)]; }

  // Finds the log density of the row's value, and the mean and covariance of u given it.
  void condition(const Row& row);
  const double* log_densities() const { return log_densities_[0]; }
  ConstView shifts() const { return shifts_; }
  ConstView covariance() const { return covariance_; }

  // Of the probability of a count or a censored value, `uniform` is the share that counts as below
  // it. That makes its quantile residual normal (Dunn and Smyth 1996, doi:10.2307/1390802).
  const std::vector<LawForecast>& forecast(const Row& row, double uniform);

 private:
  bool is_point() const;
  // Evaluates the law at the u that `point_` holds.
  void evaluate(const Row& row);
  // Sets u from its `first` on to a point of the product rule, and returns that point's weight.
  double set_fixed_nodes(int first, int point);
  void evaluate_nodes_together(const Row& row);
  void integrate_first(const Row& row);
  void integrate_all(const Row& row);
  void find_moments(const Row& row);
  void find_tails(const Row& row);
  // With half of a count's own probability on each side.
  Tails middle_tails(int lane) const;

  const Model* model_;
  Likelihood likelihood_;
  bool is_periodic_;
  int series_ = 0;
  int signals_ = 0;
  int lanes_ = 0;
  RowProgram rooting_;
  Matrix means_;
  Matrix root_;
  Matrix point_;
  Matrix at_point_;
  Matrix at_nodes_;
  Matrix grid_;
  Matrix nodes_;
  Matrix widths_;
  Matrix logs_;
  Matrix moments_;
  Matrix sums_;
  Matrix log_densities_;
  Matrix shifts_;
  Matrix covariance_;
  std::vector<LawForecast> forecasts_;
};

}  // namespace nestedsmoother
