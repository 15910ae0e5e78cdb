// The modes of a group's effects. A few lanes look for them from scattered starts, and the others
// start from what those have found.
#include <numeric>

#include "target/effects.h"

namespace nestedsmoother {
namespace {

constexpr int kPilots = 4;
// Rates of absorption and elimination that can swap places are the usual cause of a second mode.
constexpr int kStarts = 10;
constexpr int kMostModes = 3;
constexpr double kNegligibleMode = 1e-5;  // in the pilot's lane, and so perhaps not in others
constexpr int kMostIterations = 50;
constexpr double kLongestStep = 3;  // in effects, from the middle of their laws
// Newton's method ends with a step of at most this many sds, which changes them by at most this
// factor.
constexpr double kLastStep = 1.5;
constexpr double kLastStretch = 1.6;

}  // namespace

void EffectIntegrator::find_modes() {
  const std::vector<Mode> known = survey();
  modes_each_ = length(known);
  modes_.resize(std::size_t{1} * task_->lanes * modes_each_);
  for (int k = 0; k < length(modes_); ++k) {
    start(modes_[k], k / modes_each_);
    start_from(modes_[k], known[k % modes_each_]);
  }
  climb(modes_);
  for (int lane = 0; lane < task_->lanes; ++lane) {
    lanes_[lane].log_integral =
        share_out(&modes_[std::size_t{1} * lane * modes_each_], modes_each_);
  }
}

// The largest modes in the likeliest of the first few lanes.
std::vector<EffectIntegrator::Mode> EffectIntegrator::survey() {
  std::vector<Mode> modes(std::min(kPilots, task_->lanes));
  for (int lane = 0; lane < length(modes); ++lane) start(modes[lane], lane);
  climb(modes);
  modes = {*std::max_element(modes.begin(), modes.end(), [](const Mode& a, const Mode& b) {
    return a.best_height < b.best_height;
  })};
  modes.resize(1 + kStarts);
  normals_.reshape(effects_, kStarts / 2);
  task_->draws.normals(Purpose::kEffects, normals_, effects_, kStarts / 2);
  for (int k = 0; k < kStarts; ++k) {
    Mode& mode = modes[1 + k];
    start(mode, modes[0].lane);
    for (int j = 0; j < effects_; ++j)
      mode.centre[j] = (k % 2 == 0 ? 1.5 : -1.5) * normals_[j][k / 2];
    mode.best = mode.centre;
    mode.root *= 3;  // a narrow stencil keeps to its own side of a ridge
  }
  climb(modes, 1);
  share_out(modes.data(), length(modes));
  std::stable_sort(modes.begin(), modes.end(),
                   [](const Mode& a, const Mode& b) { return a.share > b.share; });
  int count = 1;
  while (count < kMostModes && modes[count].share > kNegligibleMode) ++count;
  modes.resize(count);
  return modes;
}

// Gives each mode its share, or none if it repeats an earlier one or was not found. Returns the log
// of their integral.
double EffectIntegrator::share_out(Mode* modes, int count) {
  constexpr double kSameMode = 2;  // sds
  const auto* const highest =
      std::max_element(modes, modes + count,
                       [](const Mode& a, const Mode& b) { return a.best_height < b.best_height; });
  const double log_unit = highest->log_integral();
  double total = 0;
  for (Mode* mode = modes; mode != modes + count; ++mode) {
    const bool is_repeat = std::any_of(modes, mode, [&](const Mode& other) {
      return other.share > 0 && other.squared_distance(mode->centre) < kSameMode * kSameMode;
    });
    const double ratio = mode == highest ? 1 : std::exp(mode->log_integral() - log_unit);
    const bool counts = (mode->is_settled || mode == highest) && !is_repeat && std::isfinite(ratio);
    mode->share = counts ? ratio : 0;
    total += mode->share;
  }
  for (int k = 0; k < count; ++k) modes[k].share /= total;
  return log_unit + std::log(total);
}

void EffectIntegrator::start(Mode& mode, int lane) const {
  mode.lane = lane;
  mode.centre.setZero(effects_);
  mode.root.setIdentity(effects_, effects_);
  mode.best = mode.centre;
  mode.peak = mode.best_height = kImpossible;
  mode.is_settled = false;
}

// From what the data said of the values in another lane, and this lane's own prior.
void EffectIntegrator::start_from(Mode& mode, const Mode& known) {
  const auto translate = [&](Eigen::VectorXd& own, const Eigen::VectorXd& theirs) {
    find_values(values_, known.lane, theirs);
    find_effects(own, mode.lane, values_);
  };
  translate(point_, known.centre);
  // Of the known effects, for a unit step in each of this lane's.
  Eigen::MatrixXd slopes(effects_, effects_);
  for (int k = 0; k < effects_; ++k) {
    const double nudge = 1 / known.root.col(k).norm();
    translate(step_, known.centre + nudge * Eigen::VectorXd::Unit(effects_, k));
    slopes.col(k) = (step_ - point_) / nudge;
  }
  axes_ = slopes.transpose().lazyProduct(slopes);
  slopes = factor_.compute(axes_).solve(slopes.transpose());
  axes_ = known.root.lazyProduct(slopes);
  curvature_ = axes_.transpose().lazyProduct(axes_) - slopes.transpose().lazyProduct(slopes);
  curvature_.diagonal().array() += 1;
  step_ = slopes.transpose().lazyProduct(known.centre) - point_;
  factor_.compute(curvature_).solveInPlace(step_);
  if (factor_.info() != Eigen::Success || !step_.allFinite()) return;
  mode.centre = point_ + step_;
  mode.root = factor_.matrixU();
}

// A particle filter's numbers are shared here, so that less of its noise enters the differences.
void EffectIntegrator::climb(std::vector<Mode>& modes, int first) {
  std::vector<int> climbing(length(modes) - first);
  std::iota(climbing.begin(), climbing.end(), first);
  for (int iteration = 0; iteration < kMostIterations && !climbing.empty(); ++iteration) {
    const int room = std::max(length(climbing) * stencil_size(effects_), parameters_.columns());
    parameters_.reshape(model_->parameters, room);
    for (const int k : climbing) add_stencil(modes[k]);
    evaluate_points({task_->run.streams.draws, true});
    int left = 0;
    for (int k = 0; k < length(climbing); ++k) {
      const double* const heights = heights_.data() + std::ptrdiff_t{k} * stencil_size(effects_);
      if (!take_newton_step(modes[climbing[k]], heights)) climbing[left++] = climbing[k];
    }
    climbing.resize(left);
  }
}

// The centre, one sd either way along each axis, and then one along each pair of axes.
void EffectIntegrator::add_stencil(const Mode& own) {
  const int lane = own.lane;
  axes_.setIdentity(effects_, effects_);
  for (int k = 0; k < effects_; ++k)
    own.root.triangularView<Eigen::Upper>().solveInPlace(axes_.col(k));
  add_point(lane, own.centre);
  for (int k = 0; k < effects_; ++k) {
    add_point(lane, point_ = own.centre + axes_.col(k));
    add_point(lane, point_ = own.centre - axes_.col(k));
  }
  for (int k = 0; k < effects_; ++k) {
    for (int j = 0; j < k; ++j) add_point(lane, point_ = own.centre + axes_.col(k) + axes_.col(j));
  }
}

// Returns whether it was the last.
bool EffectIntegrator::take_newton_step(Mode& mode, const double* heights) {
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
  for (double damping = 0.25; factor_.compute(curvature_).info() != Eigen::Success ||
                              factor_.matrixLLT().diagonal().minCoeff() < 0.5;
       damping *= 2) {
    curvature_.diagonal().array() += damping;
    is_damped = true;
  }
  factor_.matrixL().solveInPlace(step_);
  const double square = step_.squaredNorm();
  axes_ = factor_.matrixU();
  curvature_ = axes_.lazyProduct(mode.root);
  mode.root = curvature_;
  mode.root.triangularView<Eigen::Upper>().solveInPlace(step_);
  const double longest = kLongestStep + mode.centre.lpNorm<Eigen::Infinity>();
  mode.centre += std::min(1.0, longest / step_.lpNorm<Eigen::Infinity>()) * step_;
  if (is_damped || square > kLastStep * kLastStep) return false;
  mode.peak += square / 2;
  return mode.is_settled = axes_.diagonal().maxCoeff() < kLastStretch &&
                           axes_.diagonal().minCoeff() > 1 / kLastStretch;
}

}  // namespace nestedsmoother
