// Inflation of the states that a row can correct. Any other would only grow, row after row.
#pragma once

#include <cmath>
#include <vector>

#include "filter/ensemble.h"

namespace nestedsmoother {

class Inflater {
 public:
  // A state gets none of the inflation if chance explains its strongest correlation with a signal,
  // and all of it at twice that square. The signals are used up.
  void inflate(Ensemble& ensemble, int states, Matrix& signals, double inflation) {
    const int series = signals.rows();
    const int count = ensemble.size();
    centre(signals, signals, series, ensemble.weights, signal_variances_);
    turned_.reshape(count, series);
    kernels().transpose(turned_, signals, series, count);
    anomalies_.reshape(states, count);
    centre(anomalies_, ensemble.members, states, ensemble.weights, variances_);
    covariances_.reshape(states, series);
    kernels().multiply(covariances_, plain(anomalies_), turned_,
                       {states, series, count, 1.0 / count});
    // The largest of that many squared correlations of unrelated variables rarely exceeds it.
    const double chance = std::min((2 * std::log(series) + 4) / count, 0.5);
    for (int i = 0; i < states; ++i) {
      double strongest = 0;
      for (int k = 0; k < series; ++k) {
        const double covariance = covariances_[i][k];
        strongest =
            std::max(strongest, covariance * covariance / (variances_[i] * signal_variances_[k]));
      }
      const double share = std::clamp(strongest / chance - 1, 0.0, 1.0);
      combine(ensemble.members.at(i, 0), 1, anomalies_.at(i, 0), share * (inflation - 1), 1, count);
    }
  }

 private:
  void centre(View out, ConstView in, int rows, const Weights& weights,
              std::vector<double>& variances) {
    offsets_.resize(rows);
    variances.resize(rows);
    kernels().moments(offsets_.data(), variances.data(), in, weights.data(), rows, weights.size());
    for (double& offset : offsets_) offset = -offset;
    kernels().combine(out, 0, in, 1.0, offsets_.data(), rows, weights.size());
  }

  std::vector<double> offsets_;
  std::vector<double> variances_;
  std::vector<double> signal_variances_;
  Matrix turned_;
  Matrix anomalies_;
  Matrix covariances_;
};

}  // namespace nestedsmoother
