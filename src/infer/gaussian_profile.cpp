// A parameter that the data say little about has a skewed posterior, along a curved ridge that
// skews the others too: a small observation sd is bounded from above alone, and trades against the
// noise. So the widest few are integrated numerically along their ridges, with Laplace's
// approximation across (Tierney and Kadane 1986). Each holds the earlier ones at the mode, so the
// cumulants add.

#include <numeric>

#include "infer/gaussian_layer.h"

namespace nestedsmoother {
namespace {

// A profile takes some twenty passes, so it is kept to filters that work on this many
// covariance entries in a step.
constexpr double kMostEntries = 4e4;
constexpr int kMostRidges = 3;

// The rows grow by the first factor while some mean is further than this from the mode, in sds.
constexpr double kNotableShift = 0.25;
constexpr double kSkewedGrowth = 1.4;
constexpr double kSymmetricGrowth = 3;
constexpr std::uint32_t kFirstProfile = 8;

// A stride is in local sds, and is halved if the log density falls by more than the cliff.
constexpr double kStride = 1.1;
constexpr double kCliff = 4;
constexpr double kFoot = 5.5;  // the fall from the highest point at which a walk ends
constexpr int kMostPassesOfWalk = 18;

Squashed squashed_normal(double offset, double variance) {
  return Squashed::of([&](double z) { return offset + std::sqrt(variance) * z; });
}

}  // namespace

// The peak over the other free probits, with the walked one held.
struct GaussianLayer::RidgePoint {
  Eigen::VectorXd probits;
  Eigen::ArrayXd variances;  // across the ridge
  double log_density = 0;    // of the walked probit's marginal
  double squared_miss = 0;   // of the pass from the ridge, in sds
  Eigen::VectorXd tangent;   // one local sd long
  double slope = 0;          // of the log density, along the tangent
};

bool GaussianLayer::profile_is_due(const Population& population, const Row& row) const {
  const double entries = population.size() * std::pow(model_->states(), 2) * model_->substeps();
  return entries <= kMostEntries && (settings_.has_unknown_noise || heeds_variances(population)) &&
         row.index + 1 >= std::max<double>(kFirstProfile, population.neighbourhood.next_profile);
}

GaussianLayer::RidgePoint GaussianLayer::ridge_point(const Pass& pass, int walked,
                                                     const std::vector<int>& others) const {
  // The probits that are held get a precision of one and no gradient, and so stay.
  Eigen::VectorXd is_free = Eigen::VectorXd::Zero(dimension());
  for (const int k : others) is_free[k] = 1;
  const Eigen::MatrixXd& precision = pass.evidence.precision;
  Eigen::MatrixXd across = is_free.asDiagonal() * precision * is_free.asDiagonal();
  across.diagonal().array() += 1 - is_free.array();
  const Eigen::LLT<Eigen::MatrixXd> root(across);
  const Eigen::MatrixXd covariance = root.solve(Eigen::MatrixXd(is_free.asDiagonal()));
  const Eigen::VectorXd step = covariance * pass.evidence.gradient;

  RidgePoint point;
  point.probits = centre(pass.population) + step;
  point.variances = covariance.diagonal();
  point.squared_miss = step.dot(pass.evidence.gradient);
  point.log_density =
      pass.log_posterior + point.squared_miss / 2 - root.matrixLLT().diagonal().array().log().sum();
  point.tangent = -covariance * precision.col(walked);
  point.tangent[walked] = 1;
  point.tangent /= std::sqrt(point.tangent.dot(precision.col(walked)));
  point.slope = point.tangent.dot(pass.evidence.gradient);
  return point;
}

// In the order of the walked probit. Empty unless the density dies away on both sides.
std::vector<GaussianLayer::RidgePoint> GaussianLayer::walk_ridge(const Pass& peak, int walked,
                                                                 const std::vector<int>& others,
                                                                 const Row& last,
                                                                 const Worker& worker) {
  const Eigen::VectorXd steps = neighbour_steps(peak.population);
  std::vector<RidgePoint> ridge{ridge_point(peak, walked, others)};
  double highest = ridge.back().log_density;
  for (const double side : {-1.0, 1.0}) {
    std::reverse(ridge.begin(), ridge.end());
    double stride = side * kStride;
    Eigen::VectorXd aim = ridge.back().probits + stride * ridge.back().tangent;
    for (int passes = 0; !(ridge.back().log_density < highest - kFoot); ++passes) {
      if (passes == kMostPassesOfWalk || !aim.allFinite()) return {};
      std::optional<RidgePoint> next;
      if (const auto pass = pass_at(peak.population, aim, steps, last, worker)) {
        next = ridge_point(*pass, walked, others);
      }
      if (!next || !(next->log_density > ridge.back().log_density - kCliff) ||
          next->squared_miss > 4 * kCliff) {
        stride /= 2;
      } else if (next->squared_miss > 1) {
        aim = next->probits;
        continue;
      } else {
        highest = std::max(highest, next->log_density);
        ridge.push_back(std::move(*next));
        stride = side * kStride;
      }
      aim = ridge.back().probits + stride * ridge.back().tangent;
    }
  }
  return ridge;
}

GaussianLayer::Profile GaussianLayer::profile(const Pass& peak, const Row& last,
                                              const Worker& worker) {
  const Eigen::MatrixXd covariance =
      peak.evidence.precision.llt().solve(Eigen::MatrixXd::Identity(dimension(), dimension()));
  Profile result{centre(peak.population) + covariance * peak.evidence.gradient,
                 std::vector<Squashed>(dimension())};
  Eigen::ArrayXd left = covariance.diagonal();  // the variances that no ridge has yet explained
  // Of those along the ridges, over that at the peak.
  Eigen::ArrayXd widening = Eigen::ArrayXd::Ones(dimension());
  std::vector<int> others(dimension());
  std::iota(others.begin(), others.end(), 0);
  for (int ridges = 0; ridges < kMostRidges && !others.empty(); ++ridges) {
    int walked = 0;
    left.maxCoeff(&walked);
    others.erase(std::remove(others.begin(), others.end(), walked), others.end());
    const std::vector<RidgePoint> ridge = walk_ridge(peak, walked, others, last, worker);
    result.lost_ridge = ridge.empty();
    if (result.lost_ridge) break;

    const RidgePoint top = ridge_point(peak, walked, others);
    Eigen::ArrayXd weights(length(ridge));
    for (int i = 0; i < length(ridge); ++i) {
      const int before = std::max(i - 1, 0);
      const int after = std::min(i + 1, length(ridge) - 1);
      weights[i] = (ridge[after].probits[walked] - ridge[before].probits[walked]) /
                   (after - before) * std::exp(ridge[i].log_density - top.log_density);
    }
    result.log_evidence += std::log(weights.sum() / (std::sqrt(2 * M_PI) * top.tangent[walked])) -
                           top.slope * top.slope / 2;
    weights /= weights.sum();
    const Eigen::VectorXd summit = top.probits + top.slope * top.tangent;
    left = top.variances;
    for (int k = 0; k < dimension(); ++k) {
      Eigen::ArrayXd means(length(ridge));
      double variance_across = 0;
      for (int i = 0; i < length(ridge); ++i) {
        const Squashed own =
            squashed_normal(ridge[i].probits[k] - summit[k], ridge[i].variances[k]);
        means[i] = own.mean;
        variance_across += weights[i] * own.variance;
      }
      const double shift = (weights * means).sum();
      Squashed& marginal = result.marginals[k];
      marginal.mean += shift;
      marginal.variance += widening[k] * (weights * (means - shift).square()).sum();
      marginal.third_cumulant +=
          std::pow(widening[k], 1.5) * (weights * (means - shift).cube()).sum();
      if (left[k] > 0) widening[k] *= variance_across / squashed_normal(0, left[k]).variance;
    }
  }
  for (int k = 0; k < dimension(); ++k) {
    result.marginals[k].variance += widening[k] * squashed_normal(0, left[k]).variance;
  }
  return result;
}

void GaussianLayer::adopt(const Profile& profile, Population& population, const Row& last) const {
  Neighbourhood& posterior = population.neighbourhood;
  const Eigen::VectorXd sds = probit_sds(population);
  const Eigen::VectorXd offsets = profile.mode - centre(population);
  bool is_sound = std::isfinite(profile.log_evidence);
  bool is_skewed = profile.lost_ridge;
  for (int k = 0; k < dimension(); ++k) {
    Warp& warp = posterior.warps[k];
    warp = Warp::with_moments(profile.marginals[k], sds[k]);
    warp.shift += offsets[k] / sds[k];
    is_sound = is_sound && std::isfinite(warp.shift + warp.stretch);
    is_skewed = is_skewed || std::abs(profile.marginals[k].mean) > kNotableShift * sds[k];
  }
  if (!is_sound) posterior.warps.assign(dimension(), Warp{});
  posterior.missed_evidence = is_sound ? profile.log_evidence : 0;
  posterior.lost_ridge = profile.lost_ridge || !is_sound ? 1 : 0;
  posterior.next_profile = (last.index + 1) * (is_skewed ? kSkewedGrowth : kSymmetricGrowth);
}

}  // namespace nestedsmoother
