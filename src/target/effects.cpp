#include "target/effects.h"

#include <numeric>

namespace nestedsmoother {
namespace {

constexpr int kPilots = 4;  // lanes that start from the prior, and show the others where to start
constexpr int kMostIterations = 30;
constexpr double kLongestStep = 3;  // in effects
// Newton's method ends with a step of at most this many sds, which changes them by at most this
// factor.
constexpr double kLastStep = 1.5;
constexpr double kLastStretch = 1.6;

// A round of draws comes in opposite pairs. The last pair is from the prior, which bounds the
// weights where the posterior has a long tail.
constexpr int kPairs = 4;
constexpr int kRound = 2 * kPairs;
constexpr double kPriorShare = 1.0 / kPairs;
constexpr int kMostRounds = 16;
constexpr int kRoundsForDraw = 4;

int stencil_size(int effects) { return (effects + 1) * (effects + 2) / 2; }

}  // namespace

EffectIntegrator::EffectIntegrator(const Model* model, const FilterSettings& settings, int workers)
    : model_(model),
      effects_(length(model->varying_laws)),
      filter_(*model, settings, workers),
      evaluator_(*model, kMostLanes),
      arguments_(3 * effects_, kMostLanes),
      lanes_(kMostLanes),
      parameters_(model->parameters, kMostLanes * std::max(kRound, stencil_size(effects_))),
      log_priors_(parameters_.columns()),
      heights_(log_priors_) {}

void EffectIntegrator::integrate(const Task& task, const Worker& worker) {
  if (effects_ == 0) {
    return filter_.evaluate(task.parameters, task.lanes, task.run, task.log_likelihoods, worker);
  }
  task_ = &task;
  worker_ = &worker;
  Row first;
  task.run.table.read(0, first);
  evaluator_.spread(task.parameters, task.lanes);
  evaluator_.evaluate(model_->varying_arguments, arguments_, {}, task.lanes, first.moment());

  const int pilots = std::min(kPilots, task.lanes);
  for (int lane = 0; lane < pilots; ++lane) start_from(lane, -1);
  climb(0, pilots);
  const auto is_lower = [](const Lane& a, const Lane& b) { return a.best_height < b.best_height; };
  const auto donor = std::max_element(lanes_.begin(), lanes_.begin() + pilots, is_lower);
  for (int lane = pilots; lane < task.lanes; ++lane) {
    start_from(lane, static_cast<int>(donor - lanes_.begin()));
  }
  climb(pilots, task.lanes);

  draw_round(0);
  const double least = task.drawn.data == nullptr ? 1 : kRoundsForDraw;
  const double rounds = std::clamp<double>(noise_of_round() / task.variance, least, kMostRounds);
  for (int round = 1; round < rounds; ++round) draw_round(round);
  for (int lane = 0; lane < task.lanes; ++lane) task.log_likelihoods[lane] = estimate(lanes_[lane]);
}

double EffectIntegrator::value(int lane, int effect, double probit) const {
  const LawArguments arguments = arguments_of(arguments_.at(3 * effect, 0), lane);
  return value_at_probit(model_->varying_laws[effect], arguments, probit);
}

double EffectIntegrator::probit(int lane, int effect, double value) const {
  const LawArguments arguments = arguments_of(arguments_.at(3 * effect, 0), lane);
  return normal_quantile(law_of(model_->varying_laws[effect]).tails(arguments, value));
}

void EffectIntegrator::add_point(int lane, const Eigen::VectorXd& effects) {
  const int shared = model_->parameters - effects_;
  copy_block(parameters_.at(0, points_), task_->parameters.at(0, lane), shared, 1);
  log_priors_[points_] = -effects.squaredNorm() / 2;
  for (int k = 0; k < effects_; ++k) {
    double& own = parameters_[shared + k][points_];
    own = value(lane, k, effects[k]);
    if (std::isfinite(own)) continue;
    own = task_->parameters[shared + k][lane];
    log_priors_[points_] = kImpossible;
  }
  ++points_;
}

void EffectIntegrator::evaluate_points(const Streams& streams) {
  const FilterRun run{task_->run.table, task_->run.rows, streams};
  filter_.evaluate(parameters_, points_, run, heights_.data(), *worker_);
  for (int k = 0; k < points_; ++k) heights_[k] += log_priors_[k];
  points_ = 0;
}

// From the prior, or from what the data said of the donor's values and this lane's own prior.
void EffectIntegrator::start_from(int lane, int donor) {
  Lane& own = lanes_[lane];
  own.centre.setZero(effects_);
  own.root.setIdentity(effects_, effects_);
  own.best = own.centre;
  own.peak = own.best_height = kImpossible;
  own.log_weights.clear();
  own.own_shares.clear();
  if (donor < 0) return;
  const Lane& known = lanes_[donor];
  point_.resize(effects_);
  step_.resize(effects_);  // of the donor's effects, for a unit step in this lane's
  for (int k = 0; k < effects_; ++k) {
    const double nudge = 1 / known.root.col(k).norm();
    point_[k] = probit(lane, k, value(donor, k, known.centre[k]));
    step_[k] = nudge / (probit(lane, k, value(donor, k, known.centre[k] + nudge)) - point_[k]);
  }
  axes_ = known.root * step_.asDiagonal();
  curvature_ = axes_.transpose().lazyProduct(axes_);
  curvature_.diagonal().array() += 1 - step_.array().square();
  step_ = step_.cwiseProduct(known.centre) - point_;
  factor_.compute(curvature_).solveInPlace(step_);
  if (factor_.info() != Eigen::Success || !step_.allFinite()) return;
  own.centre = point_ + step_;
  own.root = factor_.matrixU();
}

// A particle filter's numbers are shared here, so that less of its noise enters the differences.
void EffectIntegrator::climb(int first, int end) {
  std::vector<int> climbing(end - first);
  std::iota(climbing.begin(), climbing.end(), first);
  for (int iteration = 0; iteration < kMostIterations && !climbing.empty(); ++iteration) {
    for (const int lane : climbing) add_stencil(lane);
    evaluate_points({task_->run.streams.draws, true});
    int left = 0;
    for (int k = 0; k < length(climbing); ++k) {
      const double* const heights = heights_.data() + std::ptrdiff_t{k} * stencil_size(effects_);
      if (!take_newton_step(lanes_[climbing[k]], heights)) climbing[left++] = climbing[k];
    }
    climbing.resize(left);
  }
}

// The centre, one sd either way along each axis, and then one along each pair of axes.
void EffectIntegrator::add_stencil(int lane) {
  const Lane& own = lanes_[lane];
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
bool EffectIntegrator::take_newton_step(Lane& lane, const double* heights) {
  const double height = heights[0];
  if (!(height > lane.best_height - 1)) {
    const bool is_lost = lane.centre == lane.best;
    if (lane.best_height == kImpossible) lane.root.setIdentity();
    lane.centre =
        lane.best + (lane.best_height > kImpossible ? 0.3 : 0) * (lane.centre - lane.best);
    return is_lost;
  }
  lane.peak = height;
  if (height > lane.best_height) {
    lane.best = lane.centre;
    lane.best_height = height;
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
    lane.root *= 3;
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
  curvature_ = axes_.lazyProduct(lane.root);
  lane.root = curvature_;
  lane.root.triangularView<Eigen::Upper>().solveInPlace(step_);
  lane.centre += std::min(1.0, kLongestStep / step_.lpNorm<Eigen::Infinity>()) * step_;
  if (is_damped || square > kLastStep * kLastStep) return false;
  lane.peak += square / 2;
  return axes_.diagonal().maxCoeff() < kLastStretch &&
         axes_.diagonal().minCoeff() > 1 / kLastStretch;
}

void EffectIntegrator::draw_round(int round) {
  const int lanes = task_->lanes;
  const Draws draws = task_->draws.branch(round);
  normals_.reshape(kPairs * effects_, lanes);
  draws.normals(Purpose::kEffects, normals_, normals_.rows(), lanes);
  for (int lane = 0; lane < lanes; ++lane) {
    Lane& own = lanes_[lane];
    const double log_scale = own.peak > kImpossible ? own.peak - own.log_integral() : 0;
    for (int draw = 0; draw < kRound; ++draw) {
      for (int k = 0; k < effects_; ++k) {
        point_[k] = (draw % 2 == 0 ? 1 : -1) * normals_[draw / 2 * effects_ + k][lane];
      }
      if (draw / 2 + 1 < kPairs) {
        own.root.triangularView<Eigen::Upper>().solveInPlace(point_);
        point_ += own.centre;
      }
      step_ = own.root.lazyProduct(point_ - own.centre);
      // Of the Gaussian to the prior.
      const double ratio =
          std::exp(std::min(log_scale + (point_.squaredNorm() - step_.squaredNorm()) / 2, 700.0));
      const double proposal = kPriorShare + (1 - kPriorShare) * ratio;
      own.own_shares.push_back(ratio / proposal);
      own.log_weights.push_back(point_.squaredNorm() / 2 - std::log(proposal));
      add_point(lane, point_);
    }
  }
  const Streams& streams = task_->run.streams;
  evaluate_points({streams.shared ? streams.draws : draws, streams.shared});
  for (int lane = 0; lane < lanes; ++lane) {
    std::vector<double>& logs = lanes_[lane].log_weights;
    for (int draw = 0; draw < kRound; ++draw)
      logs[round * kRound + draw] += heights_[lane * kRound + draw];
    if (task_->drawn.data == nullptr) continue;
    // Each round replaces the draw with a chance of its share of the weight so far.
    const Eigen::Map<const Eigen::ArrayXd> all(logs.data(), length(logs));
    const Eigen::ArrayXd weights = (all - all.maxCoeff()).exp();
    double left = draws.uniform(Purpose::kEffects, lane) * weights.sum();
    for (int draw = 0; draw < kRound && left > 0; ++draw) {
      left -= weights[round * kRound + draw];
      if (left > 0) continue;
      copy_block(task_->drawn.at(0, lane),
                 parameters_.at(model_->parameters - effects_, lane * kRound + draw), effects_, 1);
    }
  }
}

// The variance of the first round's estimate. A quarter of the lanes may have more: they can be
// scouts, of which few will count.
double EffectIntegrator::noise_of_round() const {
  std::vector<double> variances(task_->lanes);
  for (int lane = 0; lane < task_->lanes; ++lane) {
    const Lane& own = lanes_[lane];
    const double log_integral = own.log_integral();
    Eigen::Array<double, kPairs, 1> errors = decltype(errors)::Zero();
    for (int draw = 0; draw < kRound; ++draw) {
      errors[draw / 2] +=
          (std::exp(own.log_weights[draw] - log_integral) - own.own_shares[draw]) / 2;
    }
    const double variance = (errors - errors.mean()).square().sum() / (kPairs * (kPairs - 1));
    variances[lane] = std::isfinite(variance) ? variance : 0;
  }
  const auto quartile = variances.begin() + 3 * task_->lanes / 4;
  std::nth_element(variances.begin(), quartile, variances.end());
  return *quartile;
}

// Where Laplace's approximation is near, the draws only measure its error. So a Gaussian posterior
// leaves no noise at all.
double EffectIntegrator::estimate(const Lane& lane) const {
  const Eigen::Map<const Eigen::ArrayXd> logs(lane.log_weights.data(), length(lane.log_weights));
  const double largest = logs.maxCoeff();
  if (!std::isfinite(largest)) return kImpossible;
  const double plain = largest + std::log((logs - largest).exp().mean());
  const double log_integral = lane.log_integral();
  const double ratio = std::exp(plain - log_integral);
  if (!(ratio > 0.5 && ratio < 2)) return plain;
  const double chance = std::accumulate(lane.own_shares.begin(), lane.own_shares.end(), 0.0) /
                        length(lane.own_shares);
  return log_integral + std::log(ratio + 1 - chance);
}

}  // namespace nestedsmoother
