#include "average/stationary_law.h"

#include <algorithm>
#include <tuple>

#include "math/normal.h"

namespace nestedsmoother {
namespace {

// In the log density. A state passes the first in under one of 1e13 relaxations, so no well beyond
// such a barrier can matter.
constexpr double kLeastDepth = 30;
constexpr double kUsualDepth = 40;

}  // namespace

ModeRule::ModeRule(const Eigen::VectorXd& diagonal, const Eigen::VectorXd& beside) {
  Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver;
  solver.computeFromTridiagonal(diagonal, beside);
  nodes = solver.eigenvalues();
  projection = solver.eigenvectors() * solver.eigenvectors().row(0).asDiagonal();
}

ModeRule ModeRule::for_normal_law(int modes, int nodes) {
  constexpr double kReach = 6;
  const Eigen::VectorXd beside = Eigen::VectorXd::LinSpaced(modes - 1, 1, modes - 1).cwiseSqrt();
  if (nodes == modes) return {Eigen::VectorXd::Zero(modes), beside};
  ModeRule rule;
  rule.nodes = Eigen::VectorXd::LinSpaced(nodes, -kReach, kReach);
  Eigen::MatrixXd& rows = rule.projection = Eigen::MatrixXd(modes, nodes);
  rows.row(0) = (-rule.nodes.array().square() / 2).exp();
  rows.row(0) /= rows.row(0).sum();
  for (int k = 1; k < modes; ++k) {
    rows.row(k) = rows.row(k - 1).cwiseProduct(rule.nodes.transpose());
    if (k > 1) rows.row(k) -= beside[k - 2] * rows.row(k - 2);
    rows.row(k) /= beside[k - 1];
  }
  // The high modes reach beyond the nodes, and would take up a little of a constant.
  const Eigen::VectorXd leaks = rows.bottomRows(modes - 1).rowwise().sum();
  rows.bottomRows(modes - 1) -= leaks * rows.row(0);
  return rule;
}

// Each cell's integral is that of the cubic through four points.
DriftGrid::Values DriftGrid::log_density() const {
  Values logs{};
  for (int i = 1; i < kPoints; ++i) {
    const int first = std::clamp(i - 2, 0, kPoints - 4);
    const double bend = drift[first] - drift[first + 1] - drift[first + 2] + drift[first + 3];
    logs[i] = logs[i - 1] + (drift[i - 1] + drift[i] - bend / 12) * spacing() / variance;
  }
  const double top = *std::max_element(logs.begin(), logs.end());
  for (double& own : logs) own -= top;
  return logs;
}

bool DriftGrid::is_usable() const {
  const auto is_finite = [&](double own) {
    return std::isfinite(own * (upper - lower) / variance);
  };
  return std::all_of(drift.begin(), drift.end(), is_finite);
}

bool DriftGrid::settle() {
  const Values logs = log_density();
  const double width = upper - lower;
  if (std::max(logs.front(), logs.back()) > -kLeastDepth) {
    if (logs.front() > -kLeastDepth) lower -= width / 2;
    if (logs.back() > -kLeastDepth) upper += width / 2;
    return false;
  }
  const auto matters = [](double own) { return own > -kUsualDepth; };
  const auto first =
      static_cast<int>(std::find_if(logs.begin(), logs.end(), matters) - logs.begin());
  const auto end =
      static_cast<int>(logs.rend() - std::find_if(logs.rbegin(), logs.rend(), matters));
  if (2 * (end - first) >= kPoints) return true;
  std::tie(lower, upper) = std::pair(point(first - 1), point(end));
  return false;
}

bool DriftGrid::operator<(const DriftGrid& other) const {
  return std::tie(lower, upper, variance, drift) <
         std::tie(other.lower, other.upper, other.variance, other.drift);
}

StationaryLaw::StationaryLaw(const DriftGrid& grid, int modes)
    : first_edge_(grid.point(0) + grid.spacing() / 2),
      spacing_(grid.spacing()),
      diagonal_(modes),
      beside_(modes - 1),
      basis_(Eigen::MatrixXd::Identity(modes, modes)),
      rates_(Eigen::VectorXd::Zero(modes)) {
  const DriftGrid::Values logs = grid.log_density();
  Eigen::VectorXd points(DriftGrid::kPoints);
  Eigen::VectorXd weights(DriftGrid::kPoints);
  for (int i = 0; i < DriftGrid::kPoints; ++i) {
    points[i] = grid.point(i);
    weights[i] = std::exp(std::max(logs[i], -300.0));
  }
  weights /= weights.sum();
  mean_ = weights.dot(points);
  points.array() -= mean_;
  sd_ = std::sqrt(weights.dot(points.cwiseAbs2()));
  find_scores(weights);

  Eigen::MatrixXd slopes;
  const Eigen::MatrixXd polynomials = find_polynomials(points / sd_, weights, slopes);
  const Eigen::MatrixXd roots = weights.cwiseSqrt().asDiagonal() * slopes.rightCols(modes - 1);
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(roots.transpose() * roots);
  basis_.bottomRightCorner(modes - 1, modes - 1) = solver.eigenvectors();
  rates_.tail(modes - 1) = solver.eigenvalues() * grid.variance / (2 * sd_ * sd_);
  rule_ = {diagonal_, beside_};
  rule_.projection = basis_.transpose() * rule_.projection;

  // A polynomial cannot show how rarely a high barrier is crossed. The slowest mode's memory is
  // also an integral, which can.
  const Eigen::VectorXd masses = (polynomials * basis_.col(1)).cwiseProduct(weights);
  double below = 0;
  double memory = 0;
  for (int i = 0; i + 1 < DriftGrid::kPoints; ++i) {
    below += masses[i];
    if (std::abs(scores_[i]) < kFarthestScore)
      memory += below * below / std::sqrt(weights[i] * weights[i + 1]);
  }
  rates_[1] = std::min(rates_[1], grid.variance / (2 * spacing_ * spacing_ * memory));
}

// By Stieltjes's recurrence. Gives their values and their `slopes` at the points.
Eigen::MatrixXd StationaryLaw::find_polynomials(const Eigen::VectorXd& points,
                                                const Eigen::VectorXd& weights,
                                                Eigen::MatrixXd& slopes) {
  const Eigen::Index count = diagonal_.size();
  Eigen::MatrixXd values = Eigen::MatrixXd::Ones(points.size(), count);
  slopes.setZero(points.size(), count);
  for (Eigen::Index k = 0; k < count; ++k) {
    diagonal_[k] = weights.dot(points.cwiseProduct(values.col(k).cwiseAbs2()));
    if (k + 1 == count) break;
    const Eigen::VectorXd offsets = points.array() - diagonal_[k];
    values.col(k + 1) = offsets.cwiseProduct(values.col(k));
    slopes.col(k + 1) = offsets.cwiseProduct(slopes.col(k)) + values.col(k);
    if (k > 0) {
      values.col(k + 1) -= beside_[k - 1] * values.col(k - 1);
      slopes.col(k + 1) -= beside_[k - 1] * slopes.col(k - 1);
    }
    beside_[k] = std::sqrt(weights.dot(values.col(k + 1).cwiseAbs2()));
    values.col(k + 1) /= beside_[k];
    slopes.col(k + 1) /= beside_[k];
  }
  return values;
}

void StationaryLaw::find_scores(const Eigen::VectorXd& weights) {
  for (Eigen::Index count = 1; count < weights.size(); ++count) {
    // The weights are the density's values, whose sum misses this much of its integral.
    const double missed = (weights[count] - weights[count - 1]) / 24;
    const double score = normal_quantile(
        {weights.head(count).sum() + missed, weights.tail(weights.size() - count).sum() - missed});
    scores_.push_back(scores_.empty() ? score : std::max(score, scores_.back() + 1e-12));
  }
}

double StationaryLaw::score(double value) const {
  if (std::isnan(value)) return value;
  const double place = std::clamp((value - first_edge_) / spacing_, 0.0, scores_.size() - 1.001);
  const auto cell = static_cast<std::size_t>(place);
  return scores_[cell] + (place - std::floor(place)) * (scores_[cell + 1] - scores_[cell]);
}

double StationaryLaw::value(double score) const {
  const auto above = std::upper_bound(scores_.begin() + 1, scores_.end() - 1, score);
  const double share = std::clamp((score - above[-1]) / (above[0] - above[-1]), 0.0, 1.0);
  return first_edge_ + (static_cast<double>(above - scores_.begin()) - 1 + share) * spacing_;
}

void StationaryLaw::modes(double value, double* out, int stride) const {
  const double point = (value - mean_) / sd_;
  const auto count = static_cast<int>(diagonal_.size());
  for (int mode = 0; mode < count; ++mode) out[std::ptrdiff_t{mode} * stride] = mode == 0 ? 1 : 0;
  double earlier = 0;
  double polynomial = 1;
  for (int k = 1; k < count; ++k) {
    const double next = ((point - diagonal_[k - 1]) * polynomial - earlier) / beside_[k - 1];
    earlier = beside_[k - 1] * polynomial;
    polynomial = next;
    for (int mode = 1; mode < count; ++mode)
      out[std::ptrdiff_t{mode} * stride] += basis_(k, mode) * polynomial;
  }
}

}  // namespace nestedsmoother
