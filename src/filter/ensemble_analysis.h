// The algebra of an ensemble Kalman filter's update: whitening the predictions' anomalies, and
// moving the members by regression on them.
#pragma once

#include <vector>

#include "filter/members.h"

namespace nestedsmoother {

// The innovations' size along the anomalies, and what the anomalies lead one to expect of it.
struct Surprise {
  double seen = 0;
  double expected = 0;
};

class EnsembleAnalysis {
 public:
  EnsembleAnalysis() : conditioner_(algebra_) {}

  // Centres the predictions, and factors their sample covariance, with this divisor, plus the
  // forecast's noise. Returns the log density of the row.
  double whiten(const EnsembleTask& task, Forecast& forecast, double divisor);
  // The same without a row, which leaves no innovation.
  void whiten_anomalies(const Ensemble& ensemble, Forecast& forecast, double divisor) {
    prepare(ensemble, forecast, divisor);
    conditioner_.factor();
  }
  // Of the predictions, until the moves are set.
  double mean(int series) const { return -offsets_[series]; }
  // The upper factor of that covariance, and what it makes of the anomalies and the innovation.
  ConstView root() const { return OneCovariance::stored(conditioner_.variance()); }
  ConstView anomalies() const { return conditioner_.residuals(); }
  ConstView innovation() const { return anomalies().at(0, members_); }

  // Member j is to move by the whitened innovation plus column j of `sign` times these.
  void set_moves(ConstView departures, double sign);
  // Or so that a law's whitened signals get these means and this covariance. Their anomalies hold
  // only a share of their variances.
  void set_moves(ConstView means, ConstView covariance);
  // What those say of the spread, times `scale`.
  void add_surprise(ConstView means, ConstView covariance, double scale, Surprise& surprise) const;
  ConstView moves() const { return moves_; }
  // rows += (their anomalies) anomalies()' (the moves) / divisor, in the cheaper order.
  void shift(View rows, int count, const Weights& weights);

 private:
  double share(int series) const;
  void prepare(const Ensemble& ensemble, Forecast& forecast, double divisor);
  void centre(View out, ConstView in, int rows, const Weights& weights);

  OneCovariance algebra_;
  Conditioner<OneCovariance> conditioner_;
  int series_ = 0;
  int members_ = 0;
  double divisor_ = 1;
  std::vector<double> offsets_;
  Matrix transposed_;  // a member a row
  Matrix moves_;
  Matrix states_;
  Matrix product_;
};

}  // namespace nestedsmoother
