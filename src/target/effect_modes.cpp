#include "target/effect_modes.h"

#include <numeric>

namespace nestedsmoother {
namespace {

constexpr int kPilots = 4;
// Rates of absorption and elimination that can swap places are the usual cause of a second mode.
constexpr int kStarts = 10;
constexpr int kMostModes = 3;
constexpr double kNegligibleMode = 1e-5;  // in the pilot's lane, and so perhaps not in others
constexpr double kWidestMode = 1.5;       // in the prior's sds
constexpr int kMostIterations = 25;
constexpr double kLongestStep = 3;  // in effects, from the middle of their laws
// Newton's method ends with a step of at most so many sds. It may also stretch them, by at most
// this much for each sd that it may move.
constexpr double kRoughLastStep = 1.5;
constexpr double kPreciseLastStep = 1;
constexpr double kLastStretch = 0.4;

}  // namespace

void EffectModes::find(int lanes, const Draws& draws, const Draws& common, ModeMemory* memory) {
  common_ = common;
  // Surveys are at the visits whose number is a power of two.
  const bool is_known = memory != nullptr && (memory->visits & (memory->visits + 1)) != 0;
  const std::vector<KnownMode> known = is_known ? memory->modes : survey(lanes, draws);
  each_ = length(known);
  modes_.resize(std::size_t{1} * lanes * each_);
  for (int k = 0; k < each_; ++k) start_from(known[k], k, lanes);
  climb(modes_, 0, memory == nullptr ? kRoughLastStep : kPreciseLastStep);
  log_integrals_.resize(lanes);
  int likeliest = 0;
  for (int lane = 0; lane < lanes; ++lane) {
    log_integrals_[lane] = share_out(&modes_[std::size_t{1} * lane * each_], each_);
    if (log_integrals_[lane] > log_integrals_[likeliest]) likeliest = lane;
  }
  if (memory != nullptr) *memory = {describe(of_lane(likeliest), each_), memory->visits + 1};
}

std::vector<KnownMode> EffectModes::describe(const EffectMode* modes, int count) {
  std::vector<KnownMode> known;
  for (const EffectMode* mode = modes; mode != modes + count; ++mode) {
    known.push_back(
        {*mode, mode->root.colwise().norm().cwiseInverse(), Matrix(effects_, effects_ + 1)});
    points_->clear(effects_ + 1);
    points_->add(mode->lane, mode->centre.data());
    for (int k = 0; k < effects_; ++k) {
      point_ = mode->centre + known.back().nudges[k] * Eigen::VectorXd::Unit(effects_, k);
      points_->add(mode->lane, point_.data());
    }
    points_->find_values();
    copy_block(known.back().values, points_->values(), effects_, effects_ + 1);
  }
  return known;
}

// The largest modes in the likeliest of the first few lanes.
std::vector<KnownMode> EffectModes::survey(int lanes, const Draws& draws) {
  std::vector<EffectMode> modes(std::min(kPilots, lanes));
  for (int lane = 0; lane < length(modes); ++lane) start(modes[lane], lane);
  climb(modes, 0, kRoughLastStep);
  modes = {*std::max_element(modes.begin(), modes.end(), [](const auto& a, const auto& b) {
    return a.best_height < b.best_height;
  })};
  modes.resize(1 + kStarts);
  normals_.reshape(effects_, kStarts / 2);
  draws.normals(Purpose::kEffects, normals_, effects_, kStarts / 2);
  for (int k = 0; k < kStarts; ++k) {
    EffectMode& mode = modes[1 + k];
    start(mode, modes[0].lane);
    for (int j = 0; j < effects_; ++j)
      mode.centre[j] = (k % 2 == 0 ? 1.5 : -1.5) * normals_[j][k / 2];
    mode.best = mode.centre;
    mode.root *= 3;  // a narrow stencil keeps to its own side of a ridge
  }
  climb(modes, 1, kRoughLastStep);
  share_out(modes.data(), length(modes));
  std::stable_sort(modes.begin(), modes.end(),
                   [](const auto& a, const auto& b) { return a.share > b.share; });
  int count = 1;
  while (count < kMostModes && modes[count].share > kNegligibleMode) ++count;
  return describe(modes.data(), count);
}

// Gives each mode its share, or none if it repeats an earlier one or was not found. Returns the log
// of their integral.
double EffectModes::share_out(EffectMode* modes, int count) {
  if (count == 1) {
    modes->share = 1;
    return modes->log_integral();
  }
  constexpr double kSameMode = 2;  // sds
  const auto* const highest = std::max_element(
      modes, modes + count,
      [](const EffectMode& a, const EffectMode& b) { return a.best_height < b.best_height; });
  const double log_unit = highest->log_integral();
  double total = 0;
  for (EffectMode* mode = modes; mode != modes + count; ++mode) {
    const bool is_repeat = std::any_of(modes, mode, [&](const EffectMode& other) {
      return other.share > 0 && other.squared_distance(mode->centre.data()) < kSameMode * kSameMode;
    });
    const double ratio = mode == highest ? 1 : std::exp(mode->log_integral() - log_unit);
    const bool counts = (mode->is_settled || mode == highest) && !is_repeat && std::isfinite(ratio);
    mode->share = counts ? ratio : 0;
    total += mode->share;
  }
  for (int k = 0; k < count; ++k) modes[k].share /= total;
  return log_unit + std::log(total);
}

void EffectModes::start(EffectMode& mode, int lane) const {
  mode.lane = lane;
  mode.centre.setZero(effects_);
  mode.root.setIdentity(effects_, effects_);
  mode.best = mode.centre;
  mode.peak = mode.best_height = kImpossible;
  mode.is_settled = false;
}

// Starts the mode at this place in each lane, from what the data said of the values in the known
// one's lane, and from the lane's own prior.
void EffectModes::start_from(const KnownMode& described, int place, int lanes) {
  const auto& [known, nudges, values] = described;
  translated_.reshape(effects_ * (effects_ + 1), lanes);
  for (int k = 0; k <= effects_; ++k)
    points_->find_effects(translated_.at(k * effects_, 0), values.at(0, k), lanes);

  slopes_.resize(effects_, effects_);
  for (int lane = 0; lane < lanes; ++lane) {
    EffectMode& mode = modes_[std::size_t{1} * lane * each_ + place];
    start(mode, lane);
    for (int i = 0; i < effects_; ++i) {
      point_[i] = translated_[i][lane];
      for (int k = 0; k < effects_; ++k)
        slopes_(i, k) = (translated_[(k + 1) * effects_ + i][lane] - point_[i]) / nudges[k];
    }
    // In the known effects, the data's curvature and slope are what is left without the prior's.
    curvature_ =
        known.root.transpose().lazyProduct(known.root) + slopes_.transpose().lazyProduct(slopes_);
    curvature_.diagonal().array() -= 1;
    step_ = known.centre - slopes_.transpose().lazyProduct(point_);
    if (!factor_curvature(0)) continue;
    solve_transposed(factor_, step_.data());
    solve_upper(factor_, step_.data());
    point_ += slopes_.lazyProduct(step_);
    // A root of the covariance in this lane's effects gives one of their precision.
    axes_ = slopes_.transpose();
    for (int k = 0; k < effects_; ++k) solve_transposed(factor_, &axes_(0, k));
    curvature_ = axes_.transpose().lazyProduct(axes_).reverse();
    if (!factor_curvature(0) || !point_.allFinite()) continue;
    axes_ = factor_.transpose().reverse();
    for (int k = 0; k < effects_; ++k) solve_upper(axes_, &mode.root(0, k));
    mode.centre = point_;
  }
}

void EffectModes::climb(std::vector<EffectMode>& modes, int first, double last_step) {
  std::vector<int> climbing(length(modes) - first);
  std::iota(climbing.begin(), climbing.end(), first);
  for (int iteration = 0; iteration < kMostIterations && !climbing.empty(); ++iteration) {
    points_->clear(length(climbing) * stencil_size());
    for (const int k : climbing) add_stencil(modes[k]);
    const double* heights = points_->evaluate({common_, true});
    int left = 0;
    for (int k = 0; k < length(climbing); ++k, heights += stencil_size()) {
      if (!take_newton_step(modes[climbing[k]], heights, last_step)) climbing[left++] = climbing[k];
    }
    climbing.resize(left);
  }
  // Where the likelihood has steps, a climb may never settle, and its Gaussian may grow without
  // limit. One that is far wider than the prior would give its central points huge weights.
  for (auto mode = modes.begin() + first; mode != modes.end(); ++mode) {
    if (mode->root.diagonal().minCoeff() > 1 / kWidestMode) continue;
    curvature_ = mode->root.transpose().lazyProduct(mode->root);
    curvature_.diagonal().array() += 1;
    if (factor_curvature(0)) mode->root = factor_;
  }
}

// The centre, one sd either way along each axis, and then one along each pair of axes.
void EffectModes::add_stencil(const EffectMode& mode) {
  axes_.setIdentity(effects_, effects_);
  const auto add = [&](int axis, double sign, int other) {
    for (int i = 0; i < effects_; ++i)
      point_[i] = mode.centre[i] + sign * axes_(i, axis) + (other < 0 ? 0 : axes_(i, other));
    points_->add(mode.lane, point_.data());
  };
  points_->add(mode.lane, mode.centre.data());
  for (int k = 0; k < effects_; ++k) {
    solve_upper(mode.root, &axes_(0, k));
    add(k, 1, -1);
    add(k, -1, -1);
  }
  for (int k = 0; k < effects_; ++k) {
    for (int j = 0; j < k; ++j) add(k, 1, j);
  }
}

// Cholesky's upper factor. Fails unless each entry of its diagonal is above the `least`.
bool EffectModes::factor_curvature(double least) {
  factor_.setZero(effects_, effects_);
  for (int j = 0; j < effects_; ++j) {
    for (int i = 0; i <= j; ++i) {
      double rest = curvature_(i, j);
      for (int k = 0; k < i; ++k) rest -= factor_(k, i) * factor_(k, j);
      if (i == j && !(rest > square(least))) return false;
      factor_(i, j) = i == j ? std::sqrt(rest) : rest / factor_(i, i);
    }
  }
  return true;
}

// Returns whether it was the last.
bool EffectModes::take_newton_step(EffectMode& mode, const double* heights, double last_step) {
  const double height = heights[0];
  if (!(height > mode.best_height - 1)) {
    const bool is_lost = mode.centre == mode.best;
    if (mode.best_height == kImpossible) mode.root.setIdentity();
    mode.centre =
        mode.best + (mode.best_height > kImpossible ? 0.3 : 0) * (mode.centre - mode.best);
    return is_lost;
  }
  mode.peak = height;
  if (height > mode.best_height) {
    mode.best = mode.centre;
    mode.best_height = height;
  }
  step_.resize(effects_);
  curvature_.resize(effects_, effects_);
  const double* pairs = heights + 1 + std::ptrdiff_t{2} * effects_;
  for (int k = 0; k < effects_; ++k) {
    const double up = heights[1 + 2 * k];
    step_[k] = (up - heights[2 + 2 * k]) / 2;
    curvature_(k, k) = 2 * height - up - heights[2 + 2 * k];
    for (int j = 0; j < k; ++j) {
      curvature_(k, j) = curvature_(j, k) = up + heights[1 + 2 * j] - height - *pairs++;
    }
  }
  if (!std::isfinite(curvature_.squaredNorm())) {
    mode.root *= 3;
    return false;
  }
  // Damping makes the surface concave, and lets the sds at most double.
  bool is_damped = false;
  for (double damping = 0.25; !factor_curvature(0.5); damping *= 2) {
    curvature_.diagonal().array() += damping;
    is_damped = true;
  }
  solve_transposed(factor_, step_.data());
  const double squares = step_.squaredNorm();
  curvature_ = factor_.lazyProduct(mode.root);
  mode.root.swap(curvature_);
  solve_upper(mode.root, step_.data());
  const double longest = kLongestStep + mode.centre.lpNorm<Eigen::Infinity>();
  mode.centre += std::min(1.0, longest / step_.lpNorm<Eigen::Infinity>()) * step_;
  if (is_damped || squares > square(last_step)) return false;
  mode.peak += squares / 2;
  const double stretch = 1 + kLastStretch * last_step;
  return mode.is_settled =
             factor_.diagonal().maxCoeff() < stretch && factor_.diagonal().minCoeff() > 1 / stretch;
}

}  // namespace nestedsmoother
