#include "infer/pooling.h"

#include <limits>
#include <utility>

namespace nestedsmoother {
namespace {

constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr int kMostIterations = 100;
// With fewer points than this that either sample might have held, the variance is not to be
// trusted.
constexpr double kLeastOverlap = 4;
constexpr double kBiasWithoutOverlap = 0.12;
// A draw is from a new mode if its log ratio exceeds every particle's by this much, and such draws
// together stand for this share of the mass.
constexpr double kStrangeRatio = 2;
constexpr double kNotableMass = 0.05;

// The chance that each point came from the target, given the log odds that it did.
Eigen::ArrayXd chances(const Eigen::ArrayXd& log_odds) {
  constexpr double kCertain = 300;
  return (log_odds > -kCertain).select(1 / (1 + (-log_odds).min(kCertain).max(-kCertain).exp()), 0);
}

}  // namespace

Pool pool_draws(const PooledParticles& particles, const Eigen::ArrayXd& log_ratios, double guess) {
  const auto count = static_cast<double>(log_ratios.size());
  const Eigen::ArrayXd own_ratios =
      (particles.weights > 0).select(particles.log_ratios, -kInfinity);
  const Eigen::ArrayXd counts = particles.size * particles.weights;
  // The particles give up as much weight as the draws earn. Newton's method finds that balance.
  Pool pool{Eigen::ArrayXd(counts.size() + log_ratios.size()), guess, kInfinity, false};
  Eigen::ArrayXd lost;
  Eigen::ArrayXd earned;
  double overlap = 0;
  for (int iteration = 0; iteration < kMostIterations; ++iteration) {
    const double offset = std::log(particles.size / count) - pool.log_evidence;
    lost = chances(-(own_ratios + offset));
    earned = chances(log_ratios + offset);
    const double all_lost = (counts * lost).sum() + 1e-300;
    const double all_earned = earned.sum() + 1e-300;
    const double lost_slope = (counts * lost * (1 - lost)).sum();
    const double earned_slope = (earned * (1 - earned)).sum();
    overlap = lost_slope + earned_slope;
    const double slope = std::max(lost_slope / all_lost + earned_slope / all_earned, 0.5);
    const double step = std::log(all_earned / all_lost) / slope;
    if (std::abs(step) < 1e-4) break;
    pool.log_evidence += step;
  }
  // Twice the variance for independent samples, as the particles also made the proposal. Where the
  // two overlap little, both are likely to lack the same tails, which no variance shows.
  if (overlap > kLeastOverlap) {
    const double least = 1 / particles.size + 1 / count;
    const double bias = kBiasWithoutOverlap * std::max(1 - overlap * least, 0.0);
    pool.variance = 2 * std::max(1 / overlap - least, 0.1 / count) + bias * bias;
  }

  // No particle stands for a new mode, so its draws keep their own importance weights.
  const auto is_strange = log_ratios > own_ratios.maxCoeff() + kStrangeRatio;
  const Eigen::ArrayXd masses =
      is_strange.select((log_ratios - pool.log_evidence).min(100).exp() / count, 0);
  pool.has_new_mode = masses.sum() > kNotableMass;
  earned /= particles.size;
  if (pool.has_new_mode) earned = earned.max(masses / std::max(masses.sum(), 1.0));
  pool.weights << particles.weights * (1 - lost), earned;
  // Without any overlap there may be no balance, and then the draws are of no use.
  if (!(pool.weights.sum() > 0.5)) pool.weights << particles.weights, 0 * earned;
  pool.weights /= pool.weights.sum();
  return pool;
}

Eigen::ArrayXd thin_out(Eigen::ArrayXd weights, int count, double uniform) {
  constexpr double kNegligible = 1e-12;
  // Weights from this level up stay as they are. The others are raised to it, or dropped.
  double level = 1.0 / count;
  for (Eigen::Index before = -1, large = 0; large != before && level > kNegligible;) {
    before = std::exchange(large, (weights >= level).count());
    if (large >= count) break;
    level = std::min(level, (weights < level).select(weights, 0).sum() / (count - large));
  }
  level = std::max(level, kNegligible);
  Eigen::Index room = count - (weights >= level).count();
  double reach = uniform;
  for (Eigen::Index i = 0; i < weights.size(); ++i) {
    if (weights[i] >= level) continue;
    reach += weights[i] / level;
    const bool is_kept = reach >= 1 && room-- > 0;
    weights[i] = is_kept ? level : 0;
    if (is_kept) reach -= 1;
  }
  return weights / weights.sum();
}

}  // namespace nestedsmoother
