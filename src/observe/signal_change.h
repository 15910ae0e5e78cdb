// A change in the covariance of a law's whitened signals, from the identity to R.
#pragma once

#include <array>
#include <cmath>

#include "model/model.h"

namespace nestedsmoother {

// The row that holds entry (i, k) of a small lower triangle, such as R's.
constexpr int signal_entry(int i, int k) { return i * kMostSignals + k; }
constexpr int kSignalEntries = kMostSignals * kMostSignals;

using SignalMatrix = std::array<double, kSignalEntries>;

// The lower triangular T with T + T' + T V T' = R - I, for a diagonal V. Anomalies that hold the
// shares V of the signals' variances get their part of the change by gaining V T times themselves.
// For V = I, I + T is the Cholesky factor of R, which is read from the first column of its rows.
inline SignalMatrix change_of_signals(ConstView covariance, int size,
                                      const std::array<double, kMostSignals>& shares) {
  SignalMatrix change{};
  for (int i = 0; i < size; ++i) {
    for (int k = 0; k <= i; ++k) {
      double rest = covariance[signal_entry(i, k)][0] - (i == k ? 1 : 0);
      for (int j = 0; j < k; ++j) {
        rest -= change[signal_entry(i, j)] * shares[j] * change[signal_entry(k, j)];
      }
      const double divisor = i == k ? 1 + std::sqrt(std::max(1 + shares[k] * rest, 0.0))
                                    : 1 + shares[k] * change[signal_entry(k, k)];
      change[signal_entry(i, k)] = divisor > 0 ? rest / divisor : 0;
    }
  }
  return change;
}

}  // namespace nestedsmoother
