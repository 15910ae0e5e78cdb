#include "infer/climb.h"

#include <array>
#include <utility>

#include "infer/stencil.h"

namespace nestedsmoother {
namespace {

using Eigen::ArrayXd;
using Eigen::MatrixXd;
using Eigen::VectorXd;

constexpr int kMostClimbRounds = 300;
constexpr int kMostIdleRounds = 8;
constexpr int kRoundsBetweenLooks = 8;
// Of the stencil, in standard errors.
constexpr double kRoughReach = 0.3;
constexpr double kPreciseReach = 0.15;
// These are gains in log-likelihood. A climb ends with less than its tolerance left to gain, or
// after a short step of Newton's own, which leaves far less than it gains. Such a step needs no
// trial if it promises little, and climbs may join before that.
constexpr double kRoughTolerance = 1e-3;
constexpr double kPreciseTolerance = 1e-6;
constexpr double kLastGain = 2e-4;
constexpr double kTrustedGain = 3;
constexpr double kJoiningGain = 8;
// These are lengths on the line, where one is a factor of e or a prior's sd.
constexpr double kShortStride = 0.5;
constexpr double kLongestStride = 4;
constexpr double kFlatError = 3;
// As shares of Newton's step, shortest first.
constexpr std::array<double, 8> kTrialLengths{1. / 256, 1. / 32, 1. / 8, 0.3, 0.6, 1, 2, 5};

std::vector<int> free_positions(const Held& held) {
  std::vector<int> positions;
  for (int k = 0; k < held.size(); ++k) {
    if (!held[k]) positions.push_back(k);
  }
  return positions;
}

// Steps in the coordinates that are free, and as Landscape::loosen() gives them.
class Climber {
 public:
  Climber(Summit& summit, const Landscape& landscape, bool is_precise);

  bool is_done() const { return is_done_; }
  bool wants_trials() const { return wants_trials_; }
  double height() const { return summit_->height; }
  MatrixXd stencil();
  void take_stencil(const double* heights);
  MatrixXd trials();
  void take_trials(const double* heights);
  void join(const Climber& leader);
  void look_at(double rival);
  void finish();
  void follow_leader() const;

 private:
  int size() const { return length(free_); }
  VectorXd loosened(MatrixXd point) const;
  MatrixXd free_rows(const MatrixXd& all) const;
  MatrixXd conditional_root(MatrixXd root) const;
  ArrayXd units() const;
  VectorXd moved(const VectorXd& step) const;
  MatrixXd points_at(const MatrixXd& steps) const;
  bool has_idled();
  void stop(bool is_reached) {
    is_done_ = true;
    summit_->is_reached = is_reached;
  }

  Summit* summit_;
  const Landscape* landscape_;
  Held held_;
  std::vector<int> free_;
  double tolerance_;
  VectorXd centre_;  // all the coordinates
  Stencil stencil_;
  Quadratic quadratic_;
  MatrixXd steps_;  // that wait for their heights
  VectorXd best_step_;
  double best_height_ = kImpossible;
  std::optional<VectorXd> before_leap_;  // a step without a trial
  std::optional<VectorXd> goal_;         // the top of the quadratic, once that is near
  const Climber* leader_ = nullptr;
  bool may_leap_ = true;
  bool wants_trials_ = false;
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
      free_(free_positions(held_)),
      tolerance_(is_precise ? kPreciseTolerance : kRoughTolerance),
      centre_(loosened(summit.point)),
      stencil_(conditional_root(summit.root), units(), is_precise ? 2 : 1, landscape.block(),
               is_precise ? kPreciseReach : kRoughReach),
      quadratic_{MatrixXd::Identity(size(), size()), ArrayXd::Ones(size()), ArrayXd::Zero(size())} {
  summit.height = kImpossible;
  summit.is_reached = false;
}

VectorXd Climber::loosened(MatrixXd point) const {
  landscape_->loosen(point, held_);
  return point;
}

MatrixXd Climber::free_rows(const MatrixXd& all) const {
  MatrixXd own(size(), all.cols());
  for (int k = 0; k < own.rows() && all.size() > 0; ++k) own.row(k) = all.row(free_[k]);
  return own;
}

// An earlier summit's root, given the coordinates that are now held.
MatrixXd Climber::conditional_root(MatrixXd root) const {
  for (int k = 0; k < root.rows() && root.size() > 0; ++k) {
    const Eigen::RowVectorXd row = root.row(k).normalized();
    if (held_[k]) root -= (root * row.transpose()) * row;
  }
  return free_rows(root);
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

VectorXd Climber::moved(const VectorXd& step) const {
  VectorXd place = centre_;
  for (int k = 0; k < size(); ++k) place[free_[k]] += step[k];
  return place;
}

MatrixXd Climber::points_at(const MatrixXd& steps) const {
  MatrixXd points = centre_.replicate(1, steps.cols());
  for (int k = 0; k < size(); ++k) points.row(free_[k]) += steps.row(k);
  landscape_->fasten(points, held_);
  return points;
}

MatrixXd Climber::stencil() {
  steps_ = stencil_.steps();
  return points_at(steps_);
}

// Along a curved ridge the differences may go on promising a gain that no step brings.
bool Climber::has_idled() {
  const bool has_risen = height() > record_ + std::max(tolerance_, kLastGain / 10);
  record_ = std::max(record_, height());
  idle_rounds_ = has_risen ? 0 : idle_rounds_ + 1;
  return idle_rounds_ > kMostIdleRounds;
}

void Climber::take_stencil(const double* heights) {
  wants_trials_ = false;
  goal_.reset();
  if (before_leap_ && !(heights[0] > height() - square(stencil_.reach()) / 10)) {
    centre_ = *std::exchange(before_leap_, {});
    may_leap_ = false;
    return;
  }
  before_leap_.reset();
  summit_->height = heights[0];
  if (height() == kImpossible) return stop(false);
  if (size() == 0 || has_idled()) return stop(true);
  const auto best = std::max_element(heights, heights + stencil_size(size())) - heights;
  best_height_ = heights[best];
  best_step_ = steps_.col(best);
  quadratic_ = stencil_.fit(heights, units());
  if (!quadratic_.root().allFinite() || !quadratic_.slopes.allFinite()) return stop(false);

  const ArrayXd whitened = quadratic_.best_step(kLongestStride);
  const VectorXd top = moved(quadratic_.step(whitened));
  const double gain = quadratic_.gain(whitened);
  const bool is_near = quadratic_.is_concave && quadratic_.stride(whitened) < kShortStride;
  if (quadratic_.is_concave && gain < kJoiningGain && quadratic_.errors.maxCoeff() < kFlatError)
    goal_ = top;
  const double enough = is_near ? std::max(tolerance_, kLastGain) : tolerance_;
  if (gain < enough && best_height_ < height() + 10 * enough) {
    if (!stencil_.was_in_scale()) return;
    stop(true);
    if (!is_near) return;
    summit_->height += gain;
    centre_ = top;
  } else if (may_leap_ && is_near && gain < kTrustedGain && gain > best_height_ - height()) {
    before_leap_ = std::exchange(centre_, top);
  } else {
    wants_trials_ = true;
  }
}

MatrixXd Climber::trials() {
  const ArrayXd whole = quadratic_.best_step(kLongestStride);
  const double stride = quadratic_.stride(whole);
  steps_.resize(size(), kTrialLengths.size());
  for (int k = 0; k < steps_.cols(); ++k) {
    const double share = kTrialLengths[k];
    steps_.col(k) = share < 1
                        ? quadratic_.step(quadratic_.best_step(share * stride))
                        : quadratic_.step(whole * std::min(share, 2 * kLongestStride / stride));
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
  const double rise = best_height_ - std::exchange(summit_->height, best_height_);
  if (root_at_stall_ && rise > 10 * kRoughTolerance) root_at_stall_ = quadratic_.root();
  may_leap_ = rise > tolerance_;
  if (may_leap_ || !stencil_.was_in_scale()) return;
  // The differences may be spoilt by the likelihood's bends, and so get shorter, or by its noise.
  constexpr std::array<double, 2> kChanges{0.25, 12};
  if (stalls_ == length(kChanges)) return stop(true);
  if (!root_at_stall_) root_at_stall_ = quadratic_.root();
  stencil_.stretch(kChanges[stalls_++]);
}

// Ends this climb if it heads for within a standard error of where a higher one does.
void Climber::join(const Climber& leader) {
  if (is_done_ || !goal_ || !leader.goal_ || leader.leader_ != nullptr ||
      !(leader.height() > height()))
    return;
  const VectorXd gap = *goal_ - *leader.goal_;
  if ((held_ && gap.array() != 0).any()) return;
  const Quadratic& theirs = leader.quadratic_;
  const VectorXd along = theirs.directions.transpose() *
                         (free_rows(gap).array().col(0) / leader.units().square()).matrix();
  if (!((along.array() / theirs.errors).square().sum() < 1)) return;
  leader_ = &leader;
  stop(true);
}

void Climber::look_at(double rival) {
  constexpr double kOutOfSight = 10;
  if (!is_done_ && height() + 20 * (height() - height_at_look_) < rival - kOutOfSight) stop(false);
  height_at_look_ = height();
}

void Climber::finish() {
  if (before_leap_) centre_ = *before_leap_;
  summit_->point = points_at(MatrixXd::Zero(size(), 1));
  summit_->is_flat = (quadratic_.errors > kFlatError).any();
  constexpr double kNudge = 1e-3;
  const MatrixXd nudges = kNudge * root_at_stall_.value_or(quadratic_.root());
  summit_->root.setZero(centre_.size(), centre_.size());
  summit_->root.leftCols(size()) = (points_at(nudges) - points_at(-nudges)) / (2 * kNudge);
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
