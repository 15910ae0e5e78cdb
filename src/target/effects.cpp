#include "target/effects.h"

#include <numeric>

namespace nestedsmoother {
namespace {

// A round of draws comes in opposite pairs. The first two are from Laplace's approximation. The
// third is from a wider copy of it, which reaches round a bend in the posterior. The last is from
// the prior, which bounds the weights where the posterior has a long tail.
constexpr int kPairs = 4;
constexpr int kRound = 2 * kPairs;
constexpr double kWidening = 2.5;
constexpr int kMostRounds = 16;
constexpr int kRoundsForDraw = 4;
constexpr int kCorrectedDraws = 4;
constexpr int kFewPoints = 6 * kLanes;

double log_sum(double a, double b) {
  const double larger = std::max(a, b);
  return larger > kImpossible ? larger + std::log1p(std::exp(-std::abs(a - b))) : larger;
}

}  // namespace

EffectIntegrator::EffectIntegrator(const Model* model, const FilterSettings& settings, int workers)
    : model_(model),
      effects_(length(model->varying_laws)),
      filter_(*model, settings, workers),
      lanes_(kMostLanes),
      parameters_(model->parameters, kMostLanes * kRound),
      values_(model->parameters, 2) {
  FilterSettings narrow = settings;
  narrow.particles = 2 * kLanes;
  if (effects_ > 0 && settings.particles > kFewPoints)
    narrow_filter_.emplace(*model, narrow, workers);
  if (!settings.correction) return;
  guided_filter_.emplace(model->original == nullptr ? *model : *model->original,
                         *settings.correction, workers);
}

void EffectIntegrator::integrate(const Task& task, const Worker& worker) {
  if (effects_ == 0) {
    return filter_.evaluate(task.parameters, task.lanes, task.run, task.log_likelihoods, worker);
  }
  task_ = &task;
  log_priors_.clear();  // in case the last task was cancelled
  worker_ = &worker;
  Row first;
  task.run.table.read(0, first);
  first_moment_ = first.moment();

  find_modes();

  for (Lane& lane : lanes_) {
    lane.log_weights.clear();
    lane.own_shares.clear();
    lane.values.clear();
    lane.log_likelihoods.clear();
  }
  draw_round(0);
  const double least = task.drawn.data == nullptr ? 1 : kRoundsForDraw;
  const double rounds = std::clamp<double>(noise_of_round() / task.variance, least, kMostRounds);
  for (int round = 1; round < rounds; ++round) draw_round(round);
  for (int lane = 0; lane < task.lanes; ++lane) task.log_likelihoods[lane] = estimate(lanes_[lane]);
  if (guided_filter_) correct();
}

// The integral is multiplied by the mean ratio of the two filters' likelihoods, over a systematic
// sample of the draws. The ratios also choose the draw that is returned.
void EffectIntegrator::correct() {
  const int shared = model_->parameters - effects_;
  const int count = task_->lanes * kCorrectedDraws;
  const Draws draws = task_->draws.branch(kMostRounds);
  Eigen::ArrayXXd ratios(kCorrectedDraws, task_->lanes);
  Eigen::ArrayXXd approximate = ratios;
  for (int lane = 0; lane < task_->lanes; ++lane) {
    const Lane& own = lanes_[lane];
    const Eigen::Map<const Eigen::ArrayXd> logs(own.log_weights.data(), length(own.log_weights));
    const Eigen::ArrayXd weights = (logs - logs.maxCoeff()).exp();
    const double spacing = weights.sum() / kCorrectedDraws;
    double left = draws.uniform(Purpose::kEffects, lane) * spacing;
    for (int k = 0, draw = 0; k < kCorrectedDraws; ++k, left += spacing) {
      for (; draw + 1 < weights.size() && left > weights[draw]; ++draw) left -= weights[draw];
      const int point = lane * kCorrectedDraws + k;
      copy_block(parameters_.at(0, point), task_->parameters.at(0, lane), shared, 1);
      copy_block(parameters_.at(shared, point),
                 as_column(&own.values[std::size_t{1} * draw * effects_]), effects_, 1);
      approximate(k, lane) = own.log_likelihoods[draw];
    }
  }
  guided_filter_->evaluate(parameters_, count, {task_->run.table, task_->run.rows, {draws, false}},
                           ratios.data(), *worker_);
  ratios -= approximate;
  for (int lane = 0; lane < task_->lanes; ++lane) {
    const double largest = ratios.col(lane).maxCoeff();
    const Eigen::ArrayXd weights = (ratios.col(lane) - largest).exp();
    double& log_likelihood = task_->log_likelihoods[lane];
    log_likelihood += largest + std::log(weights.mean());
    if (!std::isfinite(log_likelihood)) log_likelihood = kImpossible;
    if (task_->drawn.data == nullptr || log_likelihood == kImpossible) continue;
    int k = 0;
    for (double left = draws.uniform(Purpose::kChosenMember, lane) * weights.sum();
         k + 1 < kCorrectedDraws && left > weights[k]; ++k)
      left -= weights[k];
    copy_block(task_->drawn.at(0, lane), parameters_.at(shared, lane * kCorrectedDraws + k),
               effects_, 1);
  }
}

void EffectIntegrator::find_values(View parameters, int lane,
                                   const Eigen::VectorXd& effects) const {
  const int shared = model_->parameters - effects_;
  copy_block(parameters, task_->parameters.at(0, lane), shared, 1);
  for (const ConditionalLaw& own : model_->varying_laws) {
    parameters[own.parameter][0] = own.value(effects[own.parameter - shared], parameters,
                                             first_moment_.inputs, first_moment_.time);
  }
}

void EffectIntegrator::find_effects(Eigen::VectorXd& effects, int lane, ConstView values) {
  const int shared = model_->parameters - effects_;
  const View parameters = values_.at(0, 1);
  copy_block(parameters, task_->parameters.at(0, lane), shared, 1);
  copy_block(parameters.at(shared, 0), values.at(shared, 0), effects_, 1);
  effects.resize(effects_);
  for (const ConditionalLaw& own : model_->varying_laws) {
    effects[own.parameter - shared] =
        own.probit(values[own.parameter][0], parameters, first_moment_.inputs, first_moment_.time);
  }
}

void EffectIntegrator::add_point(int lane, const Eigen::VectorXd& effects) {
  const int point = length(log_priors_);
  find_values(parameters_.at(0, point), lane, effects);
  log_priors_.push_back(-effects.squaredNorm() / 2);
  for (int k = model_->parameters - effects_; k < model_->parameters; ++k) {
    if (std::isfinite(parameters_[k][point])) continue;
    parameters_[k][point] = task_->parameters[k][lane];
    log_priors_.back() = kImpossible;
  }
}

void EffectIntegrator::evaluate_points(const Streams& streams) {
  const FilterRun run{task_->run.table, task_->run.rows, streams};
  heights_.resize(log_priors_.size());
  BatchFilter& filter =
      narrow_filter_ && length(heights_) <= kFewPoints ? *narrow_filter_ : filter_;
  filter.evaluate(parameters_, length(heights_), run, heights_.data(), *worker_);
  for (int k = 0; k < length(heights_); ++k) heights_[k] += log_priors_[k];
  log_priors_.clear();
}

void EffectIntegrator::draw_round(int round) {
  const int lanes = task_->lanes;
  const Draws draws = task_->draws.branch(round);
  normals_.reshape(kPairs * effects_ + 1, lanes);
  draws.normals(Purpose::kEffects, normals_, normals_.rows(), lanes);
  for (int lane = 0; lane < lanes; ++lane) {
    const Mode* const modes = &modes_[std::size_t{1} * lane * modes_each_];
    // The pairs choose their modes at evenly spaced places.
    const double shift = modes_each_ > 1 ? normal_below(normals_[kPairs * effects_][lane]) : 0;
    for (int draw = 0; draw < kRound; ++draw) {
      const int pair = draw / 2;
      for (int k = 0; k < effects_; ++k) {
        point_[k] = (draw % 2 == 0 ? 1 : -1) * normals_[pair * effects_ + k][lane];
      }
      if (pair + 1 < kPairs) {
        int k = 0;
        for (double left = pair < 2 ? (pair + shift) / 2 : shift; k + 1 < modes_each_; ++k) {
          if ((left -= modes[k].share) < 0) break;
        }
        if (pair == 2) point_ *= kWidening;
        modes[k].root.triangularView<Eigen::Upper>().solveInPlace(point_);
        point_ += modes[k].centre;
      }
      double log_own = kImpossible;
      double log_wide = kImpossible;
      for (const Mode* mode = modes; mode != modes + modes_each_; ++mode) {
        if (!(mode->share > 0)) continue;
        const double log_peak = std::log(mode->share * mode->root.diagonal().prod());
        const double fall = mode->squared_distance(point_) / 2;
        log_own = log_sum(log_own, log_peak - fall);
        log_wide = log_sum(log_wide, log_peak - fall / (kWidening * kWidening));
      }
      log_wide -= effects_ * std::log(kWidening);
      const double log_proposal =
          log_sum(log_sum(std::log(2) + log_own, log_wide), -point_.squaredNorm() / 2) -
          std::log(kPairs);
      lanes_[lane].own_shares.push_back(std::exp(log_own - log_proposal));
      lanes_[lane].log_weights.push_back(-log_proposal);
      add_point(lane, point_);
      if (!guided_filter_) continue;
      lanes_[lane].log_likelihoods.push_back(-log_priors_.back());
      for (int k = model_->parameters - effects_; k < model_->parameters; ++k) {
        lanes_[lane].values.push_back(parameters_[k][lane * kRound + draw]);
      }
    }
  }
  const Streams& streams = task_->run.streams;
  evaluate_points({streams.shared ? streams.draws : draws, streams.shared});
  for (int lane = 0; lane < lanes; ++lane) {
    for (int draw = 0; draw < kRound; ++draw) {
      const double height = heights_[lane * kRound + draw];
      lanes_[lane].log_weights[round * kRound + draw] += height;
      if (guided_filter_) lanes_[lane].log_likelihoods[round * kRound + draw] += height;
    }
    if (task_->drawn.data != nullptr)
      pick_draw(lane, round, draws.uniform(Purpose::kEffects, lane));
  }
}

// Each round replaces the draw with a chance of its share of the weight so far.
void EffectIntegrator::pick_draw(int lane, int round, double uniform) const {
  const std::vector<double>& all = lanes_[lane].log_weights;
  const Eigen::Map<const Eigen::ArrayXd> logs(all.data(), length(all));
  const Eigen::ArrayXd weights = (logs - logs.maxCoeff()).exp();
  double left = uniform * weights.sum();
  for (int draw = 0; draw < kRound && left > 0; ++draw) {
    left -= weights[round * kRound + draw];
    if (left > 0) continue;
    copy_block(task_->drawn.at(0, lane),
               parameters_.at(model_->parameters - effects_, lane * kRound + draw), effects_, 1);
  }
}

// The variance of the first round's estimate. A quarter of the lanes may have more: they can be
// scouts, of which few will count.
double EffectIntegrator::noise_of_round() const {
  std::vector<double> variances(task_->lanes);
  for (int lane = 0; lane < task_->lanes; ++lane) {
    const Lane& own = lanes_[lane];
    const double log_integral = own.log_integral;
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
double EffectIntegrator::estimate(const Lane& lane) {
  const Eigen::Map<const Eigen::ArrayXd> logs(lane.log_weights.data(), length(lane.log_weights));
  const double largest = logs.maxCoeff();
  if (!std::isfinite(largest)) return kImpossible;
  const double plain = largest + std::log((logs - largest).exp().mean());
  const double log_integral = lane.log_integral;
  const double ratio = std::exp(plain - log_integral);
  const double chance = std::accumulate(lane.own_shares.begin(), lane.own_shares.end(), 0.0) /
                        length(lane.own_shares);
  const bool is_near = ratio > chance / 2 && ratio < 2 * chance;
  return is_near ? log_integral + std::log(ratio + 1 - chance) : plain;
}

}  // namespace nestedsmoother
