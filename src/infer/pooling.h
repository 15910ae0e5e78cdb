// Makes one sample of particles from a target and of draws from a proposal. Each point is weighted
// as a draw from the mixture of the two (Veach and Guibas 1995, doi:10.1145/218380.218498), so no
// weight is large. That needs the target's integral, which is bridge sampling's estimate of it
// (Meng and Wong 1996, Statistica Sinica 6, 831-860).
#pragma once

#include "math/eigen.h"

namespace nestedsmoother {

struct PooledParticles {
  Eigen::ArrayXd log_ratios;  // of the target to the proposal
  Eigen::ArrayXd weights;
  double size;  // of an independent sample that is as good
};

struct Pool {
  Eigen::ArrayXd weights;  // of the particles, and then of the draws
  double log_evidence;
  double variance;    // of that
  bool has_new_mode;  // which the evidence then lacks
};

// `guess` is near the log evidence.
Pool pool_draws(const PooledParticles& particles, const Eigen::ArrayXd& log_ratios, double guess);

// Leaves at most `count` weights positive, without bias and without copies (Fearnhead and Clifford
// 2003, doi:10.1111/1467-9868.00421).
Eigen::ArrayXd thin_out(Eigen::ArrayXd weights, int count, double uniform);

}  // namespace nestedsmoother
