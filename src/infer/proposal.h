// The sampler's proposal: a mixture of Gaussians over the probits, fitted to the particles.
//
// Each Gaussian has a wider twin, for the tails. The mixture may also have scouts, which look for
// other modes: a scout takes one probit from the prior and the rest from the largest Gaussian, or
// takes them all from the prior. Like the prior's, densities leave out their power of 2 pi.
#pragma once

#include <vector>

#include "math/eigen.h"

namespace nestedsmoother {

// A point has a row.
using Points = Eigen::MatrixXd;

inline Eigen::ArrayXd log_prior(const Points& points) {
  return -points.array().square().rowwise().sum() / 2;
}

struct Component {
  double share = 1;
  Eigen::RowVectorXd mean;
  Eigen::MatrixXd root;  // upper triangular, with root' * root the covariance

  Points whiten(const Points& points) const;
  double log_volume() const { return root.diagonal().array().log().sum(); }
};

class Proposal {
 public:
  // The shares need not add up to one.
  explicit Proposal(std::vector<Component> components);
  // In proposal_fit.cpp. Without `may_split`, it has one Gaussian.
  static Proposal fit(const Points& points, const Eigen::ArrayXd& weights, bool may_split);

  int size() const { return static_cast<int>(components_.size()); }
  // How many of its Gaussians hold points.
  int fitted() const { return fitted_; }
  const Component& largest() const { return components_.front(); }
  // In the mean log density, over one Gaussian. It is large where modes lie far apart.
  double splitting_gain() const { return splitting_gain_; }
  Proposal& with_scouts(double share) {
    scouts_ = share;
    return *this;
  }

  // From a standard normal point for each draw, and one uniform number that places their strata.
  Points draw(const Points& normals, double uniform) const;
  Eigen::ArrayXd log_density(const Points& points) const { return log_density(points, false); }
  // At the points that it was fitted to, each as if it had been left out of the fit.
  Eigen::ArrayXd log_density_left_out(const Points& points) const {
    return log_density(points, true);
  }
  // A step from each point that leaves the mixture invariant, if it has no scouts (Cotter et al.
  // 2013, doi:10.1214/13-STS421). At a `length` of one, it is a fresh draw from the same Gaussian.
  Points step(const Points& points, const Points& normals, const Eigen::ArrayXd& uniforms,
              const Eigen::ArrayXd& lengths) const;

 private:
  static constexpr double kWideShare = 0.15;

  Eigen::Index dimension() const { return components_.front().mean.size(); }
  // Of a Gaussian or its twin, which come in turns.
  double share(int part) const;
  double scale(int part) const;
  Eigen::ArrayXXd log_parts(const Points& points, bool left_out) const;
  Eigen::ArrayXXd log_scouts(const Points& points) const;
  Eigen::ArrayXd log_density(const Points& points, bool left_out) const;

  std::vector<Component> components_;  // the largest first
  double scouts_ = 0;
  int fitted_ = 0;
  double splitting_gain_ = 0;
  // For each point that it was fitted to: its Gaussian, and its share of that one's weight.
  std::vector<int> labels_;
  Eigen::ArrayXd own_shares_;
};

}  // namespace nestedsmoother
