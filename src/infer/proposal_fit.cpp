// Fits a mixture as a tree: it cuts the points in two along one probit, again and again, and keeps
// the cuts that pay for their parameters. That finds modes, and follows bends and funnels.
#include <numeric>
#include <stdexcept>

#include "infer/proposal.h"
#include "math/matrix.h"

namespace nestedsmoother {
namespace {

constexpr int kDeepest = 7;
constexpr double kLookahead = 0.4;
constexpr int kBins = 32;
constexpr int kProbitsTried = 3;
constexpr double kLeastShare = 0.005;  // so that every Gaussian gets some draws

// Some of the distinct points, whose weights are shares of all.
struct PointCluster {
  std::vector<int> members;
  Points points;
  Eigen::ArrayXd weights;

  double size() const { return weights.sum() * weights.sum() / weights.square().sum(); }

  PointCluster where(const Eigen::Array<bool, Eigen::Dynamic, 1>& is_kept) const {
    PointCluster kept{{}, Points(is_kept.count(), points.cols()), Eigen::ArrayXd(is_kept.count())};
    for (int i = 0; i < length(members); ++i) {
      if (!is_kept[i]) continue;
      kept.points.row(length(kept.members)) = points.row(i);
      kept.weights[length(kept.members)] = weights[i];
      kept.members.push_back(members[i]);
    }
    return kept;
  }
};

bool is_too_few(double size, Eigen::Index dimension) { return !(size > 2.0 * dimension + 4); }

// By Gram and Schmidt's method, since the covariance of a thin cloud would lose its digits. Too few
// points get the variances that they lack.
Component fit_gaussian(const PointCluster& cluster) {
  const Eigen::Index count = cluster.points.rows();
  const Eigen::Index dimension = cluster.points.cols();
  const Eigen::ArrayXd weights = cluster.weights / cluster.weights.sum();
  Component fitted{cluster.weights.sum(), weights.matrix().transpose() * cluster.points,
                   Eigen::MatrixXd::Zero(dimension, dimension)};
  Eigen::MatrixXd columns = Eigen::MatrixXd::Zero(count + dimension, dimension);
  columns.topRows(count) =
      (cluster.points.rowwise() - fitted.mean).array().colwise() * weights.sqrt();
  const double added = count > 2 * dimension ? 1e-12 : 0.3;
  for (Eigen::Index k = 0; k < dimension; ++k) {
    columns(count + k, k) = count == 1 ? 0.1 : added * columns.col(k).norm() + 1e-15;
  }
  for (Eigen::Index k = 0; k < dimension; ++k) {
    fitted.root(k, k) = columns.col(k).norm();
    columns.col(k) /= fitted.root(k, k);
    for (Eigen::Index j = k + 1; j < dimension; ++j) {
      fitted.root(k, j) = columns.col(k).dot(columns.col(j));
      columns.col(j) -= fitted.root(k, j) * columns.col(k);
    }
  }
  return fitted;
}

struct Cut {
  Eigen::Index probit = 0;
  double at = 0;
  double gain = -std::numeric_limits<double>::infinity();  // in the mean log density
};

// A cluster in units of its own Gaussian, with weights that add up to one.
class Cutter {
 public:
  Cutter(const PointCluster& cluster, const Component& gaussian)
      : cluster_(&cluster),
        gaussian_(&gaussian),
        whitened_(gaussian.whiten(cluster.points)),
        weights_(cluster.weights / cluster.weights.sum()),
        dimension_(whitened_.cols()) {}

  // A quick look ranks the probits. The first few get a closer one, also at their means.
  Cut best_cut() const {
    const Eigen::ArrayXd radii = -2 * log_prior(whitened_);
    std::vector<Cut> cuts;
    for (Eigen::Index k = 0; k < dimension_; ++k) cuts.push_back(scan(k, radii));
    std::stable_sort(cuts.begin(), cuts.end(), [](Cut a, Cut b) { return a.gain > b.gain; });
    Cut best;
    for (int k = 0; k < std::min(kProbitsTried, length(cuts)); ++k) {
      for (const double at : {cuts[k].at, gaussian_->mean[cuts[k].probit]}) {
        const Cut cut = judge(cuts[k].probit, at);
        if (cut.gain > best.gain) best = cut;
      }
    }
    return best;
  }

 private:
  // What one side of a cut gains. With too few points for a Gaussian, it keeps the cluster's.
  template <typename LogVolume>
  double gain_of_side(double share, double squares, const LogVolume& log_volume) const {
    if (!(share > 0)) return std::numeric_limits<double>::quiet_NaN();
    const bool is_few = is_too_few(share * share / squares, dimension_);
    return share * (std::log(share) - (is_few ? 0 : log_volume()));
  }

  // Judges cuts by the variance of that probit on each side, and by the spread of the others.
  Cut scan(Eigen::Index probit, const Eigen::ArrayXd& radii) const {
    enum Sum { kWeight, kSquaredWeight, kValue, kSquare, kOthers, kSums };
    using Sums = Eigen::Array<double, kSums, 1>;
    const double mean = gaussian_->mean[probit];
    const double sd = gaussian_->root.col(probit).norm();
    const Eigen::ArrayXd values = (cluster_->points.col(probit).array() - mean) / sd;
    const double lowest = values.minCoeff();
    const double width = (values.maxCoeff() - lowest) / kBins * (1 + 1e-9) + 1e-300;
    if (!std::isfinite(values.sum() + width)) return {probit, mean};
    Eigen::Array<double, kSums, kBins> bins = decltype(bins)::Zero();
    for (Eigen::Index i = 0; i < values.size(); ++i) {
      const double square = values[i] * values[i];
      bins.col(static_cast<int>((values[i] - lowest) / width)) +=
          weights_[i] * (Sums() << 1, weights_[i], values[i], square, radii[i] - square).finished();
    }
    const double others = dimension_ - 1.0;
    const auto gain = [&](const Sums& sums) {
      return gain_of_side(sums[kWeight], sums[kSquaredWeight], [&] {
        const Sums means = sums / sums[kWeight];
        return (std::log(std::abs(means[kSquare] - means[kValue] * means[kValue]) + 1e-16) +
                (others > 0 ? others * std::log(means[kOthers] / others) : 0)) /
               2;
      });
    };
    Cut best{probit, mean};
    const Sums all = bins.rowwise().sum();
    Sums below = Sums::Zero();
    for (int bin = 0; bin + 1 < kBins; ++bin) {
      if (bins(kWeight, bin) == 0) continue;
      below += bins.col(bin);
      const Cut cut{probit, mean + sd * (lowest + (bin + 1) * width),
                    gain(below) + gain(all - below)};
      if (cut.gain > best.gain) best = cut;
    }
    return best;
  }

  // By whole covariances. The two sides' sums add up to a mean of zero and the identity.
  Cut judge(Eigen::Index probit, double at) const {
    const Eigen::ArrayXd below = (cluster_->points.col(probit).array() < at).select(weights_, 0);
    const Points weighted = whitened_.array().colwise() * below;
    const Eigen::RowVectorXd sum = weighted.colwise().sum();
    const Eigen::MatrixXd squares = weighted.transpose() * whitened_;
    const Eigen::MatrixXd identity = Eigen::MatrixXd::Identity(dimension_, dimension_);
    const auto gain = [&](const Eigen::ArrayXd& weights, const Eigen::MatrixXd& own) {
      const double share = weights.sum();
      return gain_of_side(share, weights.square().sum(), [&] {
        const Eigen::LLT<Eigen::MatrixXd> root((own - sum.transpose() * sum / share) / share +
                                               1e-12 * identity);
        return root.info() == Eigen::Success ? root.matrixLLT().diagonal().array().log().sum() : 0;
      });
    };
    return {probit, at, gain(below, squares) + gain(weights_ - below, identity - squares)};
  }

  const PointCluster* cluster_;
  const Component* gaussian_;
  Points whitened_;
  Eigen::ArrayXd weights_;
  Eigen::Index dimension_;
};

struct Leaf {
  Component gaussian;
  std::vector<int> members;
  bool borrows_shape = false;
};

struct Tree {
  std::vector<Leaf> leaves;
  double score = 0;  // its part of the mean log density that new points would have
  double gain = 0;   // over one leaf
};

Tree grow(const PointCluster& cluster, const Component* parent, int depth) {
  const Eigen::Index dimension = cluster.points.cols();
  const double size = cluster.size();
  const bool borrows_shape = parent != nullptr && is_too_few(size, dimension);
  const Component gaussian = fit_gaussian(cluster);
  Tree whole{{{gaussian, cluster.members, borrows_shape}}};
  // Twice Akaike's corrected penalty, since the cuts were chosen too.
  const double parameters = (dimension + 1.0) * (dimension + 2.0) / 2;
  const double penalty = 2 * parameters / std::max(size - dimension - 2.0, dimension + 2.0);
  const double log_volume = (borrows_shape ? *parent : gaussian).log_volume();
  whole.score = gaussian.share * (std::log(gaussian.share) - log_volume - penalty);
  if (depth == 0 || is_too_few(length(cluster.members) / 2.0, dimension)) return whole;

  const Cut cut = Cutter(cluster, gaussian).best_cut();
  // A cut that gains little may lead to others that gain more, as among evenly spaced modes.
  if (!(cut.gain + kLookahead > 2 * penalty)) return whole;
  const auto values = cluster.points.col(cut.probit).array();
  Tree first = grow(cluster.where(values < cut.at), &gaussian, depth - 1);
  Tree second = grow(cluster.where(values >= cut.at), &gaussian, depth - 1);
  if (!(first.score + second.score > whole.score)) return whole;
  first.score += second.score;
  first.gain = first.score - whole.score;
  first.leaves.insert(first.leaves.end(), second.leaves.begin(), second.leaves.end());
  return first;
}

// Where parameters have modes of their own, the posterior has every combination of them, and the
// least likely have too few particles to last. So Gaussians are also put where one probit of a mode
// takes the value that it has in another.
void add_crossings(std::vector<Component>& components) {
  constexpr double kApart = 6;  // sds
  constexpr int kMostAdded = 32;
  constexpr double kAddedShare = 0.15;
  const int count = length(components);
  for (int base = 0; base < count && length(components) < count + kMostAdded; ++base) {
    const Eigen::ArrayXXd reach = kApart * components[base].root.colwise().norm();
    for (Eigen::Index k = 0; k < reach.size(); ++k) {
      Component crossed = components[base];
      const auto donor = std::find_if(components.begin(), components.end(), [&](const auto& other) {
        return std::abs(other.mean[k] - crossed.mean[k]) > reach(k);
      });
      if (donor == components.end()) continue;
      crossed.mean[k] = donor->mean[k];
      const auto is_near = [&](const Component& other) {
        return ((other.mean - crossed.mean).array().abs() < reach / 2).all();
      };
      if (std::none_of(components.begin(), components.end(), is_near))
        components.push_back(crossed);
    }
  }
  const int added = length(components) - count;
  for (int k = count; k < count + added; ++k) {
    components[k].share = std::min(kAddedShare / added, 4 * kLeastShare);
  }
}

// For each point, the first that is equal to it.
std::vector<int> find_originals(const Points& points) {
  std::vector<std::pair<double, int>> sorted(points.rows());
  for (int i = 0; i < length(sorted); ++i) sorted[i] = {points.row(i).sum(), i};
  std::sort(sorted.begin(), sorted.end());
  std::vector<int> originals(sorted.size());
  for (int rank = 0, first = 0; rank < length(sorted); ++rank) {
    if (sorted[rank].first != sorted[first].first) first = rank;
    originals[sorted[rank].second] = sorted[first].second;
  }
  return originals;
}

}  // namespace

Proposal Proposal::fit(const Points& points, const Eigen::ArrayXd& weights, bool may_split) {
  constexpr double kNegligible = 1e-12;
  const std::vector<int> originals = find_originals(points);
  PointCluster all{std::vector<int>(originals.size()), points, Eigen::ArrayXd::Zero(points.rows())};
  std::iota(all.members.begin(), all.members.end(), 0);
  for (const int i : all.members) all.weights[originals[i]] += weights[i];
  // Only a damaged sampler leaves no weight.
  if (!(all.weights > kNegligible).any()) throw std::invalid_argument("inconsistent weights");
  Tree tree = grow(all.where(all.weights > kNegligible), nullptr, may_split ? kDeepest : 0);
  std::vector<Leaf>& leaves = tree.leaves;
  std::stable_sort(leaves.begin(), leaves.end(), [](const Leaf& a, const Leaf& b) {
    return std::pair(!a.borrows_shape, a.gaussian.share) >
           std::pair(!b.borrows_shape, b.gaussian.share);
  });

  std::vector<Component> components;
  std::vector<int> labels(originals.size(), -1);
  Eigen::ArrayXd own_shares = Eigen::ArrayXd::Zero(points.rows());
  for (const Leaf& leaf : leaves) {
    for (const int i : leaf.members) {
      labels[i] = length(components);
      own_shares[i] = leaf.borrows_shape ? 1 : all.weights[i] / leaf.gaussian.share;
    }
    // A few points apart from the rest may be a new mode, which is likely to be as wide as the old.
    components.push_back({std::max(leaf.gaussian.share, kLeastShare), leaf.gaussian.mean,
                          (leaf.borrows_shape ? leaves.front() : leaf).gaussian.root});
  }
  for (const int i : all.members) {
    labels[i] = labels[originals[i]];
    own_shares[i] = own_shares[originals[i]];
  }
  if (tree.gain > 1) add_crossings(components);
  Proposal proposal(std::move(components));
  proposal.fitted_ = length(leaves);
  proposal.splitting_gain_ = tree.gain;
  proposal.labels_ = std::move(labels);
  proposal.own_shares_ = std::move(own_shares);
  return proposal;
}

}  // namespace nestedsmoother
