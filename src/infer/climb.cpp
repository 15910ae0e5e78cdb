#include "infer/climb.h"

#include <array>
#include <utility>

namespace nestedsmoother {
namespace {

using Eigen::ArrayXd;
using Eigen::MatrixXd;
using Eigen::VectorXd;
using Decomposition = Eigen::JacobiSVD<MatrixXd, Eigen::NoQRPreconditioner>;

constexpr int kMostClimbRounds = 300;
constexpr int kMostIdleRounds = 8;
// These are in standard errors, and in log-likelihood that is left to gain.
constexpr double kRoughReach = 0.3;
constexpr double kPreciseReach = 0.15;
constexpr double kRoughTolerance = 1e-3;
constexpr double kPreciseTolerance = 1e-6;
constexpr double kLastGain = 2e-4;
// These are lengths on the line, where one is a factor of e or a prior's sd.
constexpr double kFirstAxis = 0.03;
constexpr double kLongestAxis = 1;
constexpr double kFlatAxis = 3;
constexpr double kLargestError = 30;
constexpr double kLongestStride = 4;
// Newton's own step is taken without a trial if it promises no more than this.
constexpr double kTrustedGain = 3;
constexpr double kJoiningGain = 8;
// As shares of Newton's step, shortest first.
constexpr std::array<double, 8> kTrialLengths{1. / 256, 1. / 32, 1. / 8, 0.3, 0.6, 1, 2, 5};
constexpr int kRoundsBetweenLooks = 8;

// Works in the coordinates that are free, and as Landscape::loosen() gives them.
class Climber {
 public:
  Climber(Summit& summit, const Landscape& landscape, bool is_precise);

  bool is_done() const { return is_done_; }
  bool wants_trials() const { return wants_trials_; }
  double height() const { return summit_->height; }
  MatrixXd stencil() const;
  void take_stencil(const double* heights);
  MatrixXd trials();
  void take_trials(const double* heights);
  void join(const Climber& leader);
  void look_at(double rival);
  void finish();
  void follow_leader() const;

 private:
  int size() const { return length(free_); }
  int side_size() const {
    return (stencil_size(size()) + landscape_->block() - 1) / landscape_->block() *
           landscape_->block();
  }
  MatrixXd points_at(const MatrixXd& steps) const;
  VectorXd moved(const VectorXd& step) const;
  ArrayXd units() const;
  void start_axes(const MatrixXd& root);
  bool fit_quadratic(const double* heights);
  ArrayXd whitened_step(double longest) const;
  VectorXd step(const ArrayXd& whitened) const {
    return directions_ * (errors_ * whitened).matrix();
  }
  MatrixXd root() const { return directions_ * errors_.min(kLargestError).matrix().asDiagonal(); }
  void stop(bool is_reached) {
    is_done_ = true;
    summit_->is_reached = is_reached;
  }

  Summit* summit_;
  const Landscape* landscape_;
  Held held_;
  std::vector<int> free_;
  int sides_;  // the second stencil is the first one's mirror image
  double tolerance_;
  double reach_;
  VectorXd centre_;  // all the coordinates
  MatrixXd axes_;
  MatrixXd offsets_;  // of the stencil, along the axes
  // The quadratic, along its principal directions.
  MatrixXd directions_;
  ArrayXd errors_;
  ArrayXd slopes_;  // for each standard error
  bool is_concave_ = false;
  MatrixXd steps_;  // on trial
  VectorXd best_step_;
  double best_height_ = kImpossible;
  std::optional<VectorXd> before_leap_;  // a step without a trial
  bool may_leap_ = true;
  std::optional<VectorXd> goal_;  // the top of the quadratic, once that is near
  const Climber* leader_ = nullptr;
  bool wants_trials_ = false;
  bool was_in_scale_ = true;
  bool is_done_ = false;
  double record_ = kImpossible;
  int idle_rounds_ = 0;
  int stalls_ = 0;
  std::optional<MatrixXd> root_at_stall_;  // from the last stencil of the usual reach
  double height_at_look_ = kImpossible;
};

Climber::Climber(Summit& summit, const Landscape& landscape, bool is_precise)
    : summit_(&summit),
      landscape_(&landscape),
      held_(summit.held || landscape.discrete()),
      sides_(is_precise ? 2 : 1),
      tolerance_(is_precise ? kPreciseTolerance : kRoughTolerance),
      reach_(is_precise ? kPreciseReach : kRoughReach) {
  summit.height = kImpossible;
  summit.is_reached = false;
  for (int k = 0; k < landscape.size(); ++k) {
    if (!held_[k]) free_.push_back(k);
  }
  MatrixXd start = summit.point;
  landscape.loosen(start, held_);
  centre_ = start;
  start_axes(summit.root);
  offsets_.setZero(size(), side_size());
  int column = 1 + 2 * size();
  for (int k = 0; k < size(); ++k) {
    offsets_(k, 1 + 2 * k) = 1;
    offsets_(k, 2 + 2 * k) = -1;
    for (int j = 0; j < k; ++j, ++column) offsets_(k, column) = offsets_(j, column) = 1;
  }
}

// From an earlier summit's root, given the coordinates that are now held.
void Climber::start_axes(const MatrixXd& root) {
  axes_ = kFirstAxis * units().matrix().asDiagonal();
  directions_ = axes_;
  errors_.setConstant(size(), kLargestError / kFirstAxis);
  if (root.size() == 0 || size() == 0) return;
  MatrixXd given = root;
  for (int k = 0; k < given.rows(); ++k) {
    const Eigen::RowVectorXd row = given.row(k).normalized();
    if (held_[k]) given -= (given * row.transpose()) * row;
  }
  MatrixXd own(size(), given.cols());
  for (int k = 0; k < size(); ++k) own.row(k) = given.row(free_[k]) / units()[k];
  const Eigen::SelfAdjointEigenSolver<MatrixXd> solver(own * own.transpose());
  const ArrayXd variances = solver.eigenvalues();
  const ArrayXd lengths =
      (variances > 1e-14 * variances.maxCoeff()).select(variances.sqrt(), kFirstAxis);
  const MatrixXd axes = units().matrix().asDiagonal() * solver.eigenvectors() *
                        lengths.min(kLongestAxis).matrix().asDiagonal();
  if (axes.allFinite()) axes_ = axes;
}

// Far from its prior, a linear coordinate takes steps in proportion to its distance.
ArrayXd Climber::units() const {
  ArrayXd units = ArrayXd::Ones(size());
  for (int k = 0; k < size(); ++k) {
    if (landscape_->scale(free_[k]).is_linear())
      units[k] = std::max(std::abs(centre_[free_[k]]), 1.0);
  }
  return units;
}

MatrixXd Climber::points_at(const MatrixXd& steps) const {
  MatrixXd points = centre_.replicate(1, steps.cols());
  for (int k = 0; k < size(); ++k) points.row(free_[k]) += steps.row(k);
  landscape_->fasten(points, held_);
  return points;
}

MatrixXd Climber::stencil() const {
  MatrixXd steps = (reach_ * axes_ * offsets_).replicate(1, sides_);
  if (sides_ == 2) steps.rightCols(side_size()) *= -1;
  return points_at(steps);
}

// Returns whether the stencil was of about the right size.
bool Climber::fit_quadratic(const double* heights) {
  VectorXd slope = VectorXd::Zero(size());
  MatrixXd curvature = MatrixXd::Zero(size(), size());
  for (int side = 0; side < sides_; ++side, heights += side_size()) {
    const double* pairs = heights + 1 + std::ptrdiff_t{2} * size();
    for (int k = 0; k < size(); ++k) {
      const double up = heights[1 + 2 * k];
      const double down = heights[2 + 2 * k];
      slope[k] += (side == 0 ? up - down : down - up) / (2 * reach_ * sides_);
      curvature(k, k) += 2 * heights[0] - up - down;
      for (int j = 0; j < k; ++j)
        curvature(k, j) += up + heights[1 + 2 * j] - heights[0] - *pairs++;
    }
  }
  curvature /= sides_ * square(reach_);
  // An axis that meets impossible values gets shorter.
  constexpr double kWall = 64;
  for (int k = 0; k < size(); ++k) {
    if (!std::isfinite(curvature(k, k))) curvature(k, k) = kWall;
  }
  slope = slope.array().isFinite().select(slope, 0);
  curvature = curvature.array().isFinite().select(curvature, 0);

  // Where the likelihood curves upwards, the size of its curvature still sets the scale.
  const Eigen::SelfAdjointEigenSolver<MatrixXd> solver(curvature);
  const ArrayXd sizes = solver.eigenvalues().array().abs().max(1e-10);
  const MatrixXd whitening = solver.eigenvectors() * sizes.rsqrt().matrix().asDiagonal();
  const VectorXd unit = units();
  const Decomposition principal(unit.cwiseInverse().asDiagonal() * axes_ * whitening,
                                Eigen::ComputeFullU | Eigen::ComputeFullV);
  is_concave_ = solver.eigenvalues().minCoeff() > 0;
  directions_ = unit.asDiagonal() * principal.matrixU();
  errors_ = principal.singularValues();
  slopes_ = principal.matrixV().transpose() * (whitening.transpose() * slope);
  // How the axes change: by the new ones' lengths, in the old ones.
  const ArrayXd lengths = errors_.min(kLongestAxis);
  const ArrayXd changes =
      (whitening * principal.matrixV()).colwise().norm().transpose().array() * lengths / errors_;
  // Along a curved ridge, a long axis finds a sharp bend and a short one none. Slow growth ends
  // that.
  axes_ =
      directions_ * (lengths / (changes / (was_in_scale_ ? 30 : 2.5)).max(1)).matrix().asDiagonal();
  return changes.maxCoeff() < 3 && changes.minCoeff() > 1. / 3;
}

// The best step on the quadratic that is no longer than this.
ArrayXd Climber::whitened_step(double longest) const {
  double damping = 0;
  ArrayXd whitened = slopes_;
  for (int round = 0; round < 50; ++round) {
    const ArrayXd parts = errors_ * whitened;
    const double stride = parts.matrix().norm();
    if (!(stride > 1.02 * longest)) break;
    // Newton's method on one over the length (More and Sorensen 1983, doi:10.1137/0904038).
    damping += (stride / longest - 1) * square(stride) /
               (parts.square() / (errors_.square().inverse() + damping)).sum();
    whitened = slopes_ / (1 + damping * errors_.square());
  }
  return whitened;
}

void Climber::take_stencil(const double* heights) {
  wants_trials_ = false;
  goal_.reset();
  if (before_leap_ && !(heights[0] > height() - square(reach_) / 10)) {
    centre_ = *std::exchange(before_leap_, {});
    may_leap_ = false;
    return;
  }
  before_leap_.reset();
  summit_->height = heights[0];
  if (size() == 0 || heights[0] == kImpossible) return stop(heights[0] > kImpossible);
  // Along a curved ridge the differences may go on promising a gain that no step brings.
  const bool has_risen = height() > record_ + std::max(tolerance_, kLastGain / 10);
  record_ = std::max(record_, height());
  idle_rounds_ = has_risen ? 0 : idle_rounds_ + 1;
  if (idle_rounds_ > kMostIdleRounds) return stop(true);
  const auto best = std::max_element(heights, heights + stencil_size(size())) - heights;
  best_height_ = heights[best];
  best_step_ = reach_ * axes_ * offsets_.col(best);
  was_in_scale_ = fit_quadratic(heights);
  if (!axes_.allFinite() || !slopes_.allFinite()) return stop(false);

  const ArrayXd whitened = whitened_step(kLongestStride);
  const double gain = (whitened * (slopes_ - whitened / 2)).sum();
  const bool is_near = is_concave_ && (errors_ * whitened).matrix().norm() < kLongestAxis / 2;
  if (is_concave_ && gain < kJoiningGain && errors_.maxCoeff() < kFlatAxis)
    goal_ = moved(step(whitened));
  // Newton's last step leaves far less than it gains.
  const double enough = is_near ? std::max(tolerance_, kLastGain) : tolerance_;
  if (gain < enough && best_height_ < height() + 10 * enough) {
    if (was_in_scale_) stop(true);
    if (!is_near || !was_in_scale_) return;
    summit_->height += gain;
  } else if (may_leap_ && is_near && gain < kTrustedGain && gain > best_height_ - height()) {
    before_leap_ = centre_;
  } else {
    wants_trials_ = true;
    return;
  }
  centre_ = moved(step(whitened));
}

VectorXd Climber::moved(const VectorXd& step) const {
  VectorXd place = centre_;
  for (int k = 0; k < size(); ++k) place[free_[k]] += step[k];
  return place;
}

// Ends this climb if it heads for within a standard error of where a higher one does.
void Climber::join(const Climber& leader) {
  if (is_done_ || !goal_ || !leader.goal_ || leader.leader_ != nullptr ||
      !(leader.height() > height()))
    return;
  const VectorXd gap = *goal_ - *leader.goal_;
  VectorXd free_gap(size());
  for (int k = 0; k < size(); ++k) free_gap[k] = gap[free_[k]];
  const VectorXd along =
      leader.directions_.transpose() * (free_gap.array() / leader.units().square()).matrix();
  const bool holds_same = (held_ && gap.array() != 0).count() == 0;
  if (!holds_same || !((along.array() / leader.errors_).square().sum() < 1)) return;
  leader_ = &leader;
  stop(true);
}

MatrixXd Climber::trials() {
  const ArrayXd whole = whitened_step(kLongestStride);
  const double stride = (errors_ * whole).matrix().norm();
  steps_.resize(size(), kTrialLengths.size());
  for (int k = 0; k < steps_.cols(); ++k) {
    const double share = kTrialLengths[k];
    steps_.col(k) = share < 1 ? step(whitened_step(share * stride))
                              : step(whole * std::min(share, 2 * kLongestStride / stride));
  }
  return points_at(steps_);
}

// A longer step must be better by more than rounding, or the climb would wander along a ridge.
void Climber::take_trials(const double* heights) {
  for (int k = 0; k < steps_.cols(); ++k) {
    if (!(heights[k] > best_height_ + tolerance_ / 100)) continue;
    best_height_ = heights[k];
    best_step_ = steps_.col(k);
  }
  centre_ = moved(best_step_);
  const bool has_risen = best_height_ > height() + tolerance_;
  if (root_at_stall_ && best_height_ > height() + 10 * kRoughTolerance) root_at_stall_ = root();
  summit_->height = best_height_;
  may_leap_ = has_risen;
  // The differences may be spoilt by the likelihood's bends, and so get shorter, or by its noise.
  constexpr std::array<double, 2> kChanges{0.25, 12};
  if (has_risen || !was_in_scale_) return;
  if (stalls_ == length(kChanges)) return stop(true);
  if (!root_at_stall_) root_at_stall_ = root();
  reach_ *= kChanges[stalls_++];
}

void Climber::look_at(double rival) {
  constexpr double kOutOfSight = 10;
  if (!is_done_ && height() + 20 * (height() - height_at_look_) < rival - kOutOfSight) stop(false);
  height_at_look_ = height();
}

void Climber::finish() {
  if (before_leap_) centre_ = *before_leap_;
  summit_->point = points_at(MatrixXd::Zero(size(), 1));
  summit_->is_flat = (errors_ > kFlatAxis).any();
  const MatrixXd own = root_at_stall_.value_or(root());
  constexpr double kNudge = 1e-3;
  const MatrixXd moves = (points_at(kNudge * own) - points_at(-kNudge * own)) / (2 * kNudge);
  summit_->root.setZero(centre_.size(), centre_.size());
  summit_->root.leftCols(size()) = moves;
}

void Climber::follow_leader() const {
  for (const Climber* ahead = leader_; ahead != nullptr; ahead = ahead->leader_)
    *summit_ = *ahead->summit_;
}

// Evaluates what each of these climbers offers in one batch, and hands back its part.
template <typename Offer, typename Take>
void evaluate_together(const std::vector<Climber*>& climbers, Offer offer, Take take,
                       Landscape& landscape, const Worker& worker) {
  std::vector<MatrixXd> parts;
  Eigen::Index count = 0;
  for (Climber* const climber : climbers) count += parts.emplace_back((climber->*offer)()).cols();
  if (count == 0) return;
  MatrixXd points(landscape.size(), count);
  count = 0;
  for (const MatrixXd& part : parts)
    points.middleCols(std::exchange(count, count + part.cols()), part.cols()) = part;
  const VectorXd heights = landscape.heights(points, worker);
  count = 0;
  for (int k = 0; k < length(parts); ++k)
    (climbers[k]->*take)(heights.data() + std::exchange(count, count + parts[k].cols()));
}

void climb_slopes(std::vector<Summit>& summits, Landscape& landscape, const ClimbSettings& settings,
                  const Worker& worker) {
  std::vector<Climber> climbers;
  climbers.reserve(summits.size());
  for (Summit& summit : summits) climbers.emplace_back(summit, landscape, settings.is_precise);
  const auto those_that = [&](const auto& test) {
    std::vector<Climber*> chosen;
    for (Climber& climber : climbers) {
      if (!climber.is_done() && test(climber)) chosen.push_back(&climber);
    }
    return chosen;
  };
  for (int round = 0; round < kMostClimbRounds; ++round) {
    const std::vector<Climber*> climbing = those_that([](const Climber&) { return true; });
    if (climbing.empty()) break;
    evaluate_together(climbing, &Climber::stencil, &Climber::take_stencil, landscape, worker);
    for (int k = 0; settings.rival && k < length(climbing); ++k) {
      for (const Climber& leader : climbers) climbing[k]->join(leader);
    }
    evaluate_together(those_that(std::mem_fn(&Climber::wants_trials)), &Climber::trials,
                      &Climber::take_trials, landscape, worker);
    if (!settings.rival || round % kRoundsBetweenLooks != 0) continue;
    double rival = *settings.rival;
    for (const Climber& climber : climbers) rival = std::max(rival, climber.height());
    for (Climber& climber : climbers) climber.look_at(rival);
  }
  for (Climber& climber : climbers) climber.finish();
  for (const Climber& climber : climbers) climber.follow_leader();
}

std::vector<Summit> whole_neighbours(const Summit& summit, const Landscape& landscape) {
  std::vector<Summit> neighbours;
  for (int k = 0; k < landscape.size(); ++k) {
    if (!landscape.discrete()[k] || summit.held[k] || summit.height == kImpossible) continue;
    for (const int distance : {-16, -4, -1, 1, 4, 16})
      neighbours.emplace_back(summit).point[k] += distance;
  }
  return neighbours;
}

}  // namespace

// A whole number has no slope, so it hops to the highest of its neighbours, which are climbed too.
void climb(std::vector<Summit>& summits, Landscape& landscape, const ClimbSettings& settings,
           const Worker& worker) {
  climb_slopes(summits, landscape, settings, worker);
  for (Summit& summit : summits) {
    for (int round = 0; round < kMostClimbRounds; ++round) {
      std::vector<Summit> neighbours = whole_neighbours(summit, landscape);
      climb_slopes(neighbours, landscape, settings, worker);
      const double height = summit.height;
      for (const Summit& neighbour : neighbours) {
        if (neighbour.height > std::max(summit.height, height + kLastGain)) summit = neighbour;
      }
      if (summit.height == height) break;
    }
  }
}

}  // namespace nestedsmoother
