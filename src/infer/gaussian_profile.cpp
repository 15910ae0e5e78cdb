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
constexpr double kNotableShift = 0.15;
constexpr double kSkewedGrowth = 1.4;
constexpr double kSymmetricGrowth = 2;
constexpr std::uint32_t kFirstProfile = 8;

// A stride is in local sds, and is halved if the log density falls by more than the cliff.
constexpr double kStride = 1.1;
constexpr double kCliff = 4;
constexpr double kFoot = 4.2;  // the fall from the highest point at which a walk ends
constexpr int kMostPassesOfWalk = 14;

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
  const double entries =
      population.size() * std::pow(model_->states(), 2) * model_->scales.front().steps;
  return entries <= kMostEntries && heeds_variances(population) &&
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
  const Eigen::ArrayXd zeros = Eigen::ArrayXd::Zero(dimension());
  Profile result{centre(peak.population) + covariance * peak.evidence.gradient, zeros, zeros};
  Eigen::ArrayXd left = covariance.diagonal();  // the variances that no ridge has yet explained
  Eigen::ArrayXd widening = zeros + 1;          // of those along the ridges, over that at the peak
  std::vector<int> others(dimension());
  std::iota(others.begin(), others.end(), 0);
  for (int ridges = 0; ridges < kMostRidges && !others.empty(); ++ridges) {
    int walked = 0;
    left.maxCoeff(&walked);
    others.erase(std::remove(others.begin(), others.end(), walked), others.end());
    const std::vector<RidgePoint> ridge = walk_ridge(peak, walked, others, last, worker);
    if (ridge.empty()) break;

    const RidgePoint top = ridge_point(peak, walked, others);
    Eigen::VectorXd weights(length(ridge));
    Eigen::MatrixXd offsets(dimension(), length(ridge));
    Eigen::MatrixXd variances(dimension(), length(ridge));
    for (int i = 0; i < length(ridge); ++i) {
      const int before = std::max(i - 1, 0);
      const int after = std::min(i + 1, length(ridge) - 1);
      weights[i] = (ridge[after].probits[walked] - ridge[before].probits[walked]) /
                   (after - before) * std::exp(ridge[i].log_density - top.log_density);
      offsets.col(i) = ridge[i].probits - top.probits - top.slope * top.tangent;
      variances.col(i) = ridge[i].variances;
    }
    result.log_evidence += std::log(weights.sum() / (std::sqrt(2 * M_PI) * top.tangent[walked])) -
                           top.slope * top.slope / 2;
    weights /= weights.sum();
    const Eigen::VectorXd shift = offsets * weights;
    offsets.colwise() -= shift;
    result.mean += shift.array();
    result.variance += widening * (offsets.cwiseAbs2() * weights).array();
    result.third_cumulant +=
        widening.pow(1.5) * (offsets.array().cube().matrix() * weights).array();
    left = top.variances;
    widening *= (left > 0).select((variances * weights).array() / left, 1);
  }
  result.variance += widening * left;
  return result;
}

void GaussianLayer::adopt(const Profile& profile, Population& population, const Row& last) const {
  Neighbourhood& posterior = population.neighbourhood;
  const Eigen::ArrayXd sds = probit_sds(population);
  const Eigen::ArrayXd shifts = (profile.mean - centre(population).array()) / sds;
  const Eigen::ArrayXd variances = profile.variance / sds.square();
  const Eigen::ArrayXd skews = profile.third_cumulant / profile.variance.pow(1.5);
  const bool is_sound = std::isfinite(shifts.sum() + skews.sum() + profile.log_evidence);
  for (int k = 0; k < dimension(); ++k) {
    posterior.warps[k] =
        is_sound ? Warp::with_moments(shifts[k], variances[k], skews[k], sds[k]) : Warp{};
  }
  posterior.missed_evidence = is_sound ? profile.log_evidence : 0;
  const bool is_skewed = shifts.abs().maxCoeff() > kNotableShift;
  posterior.next_profile = (last.index + 1) * (is_skewed ? kSkewedGrowth : kSymmetricGrowth);
}

}  // namespace nestedsmoother
