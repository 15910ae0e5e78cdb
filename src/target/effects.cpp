#include "target/effects.h"

#include <array>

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
constexpr std::array<double, kLanes> kZeros{};

}  // namespace

EffectIntegrator::EffectIntegrator(const Model* model, const FilterSettings& settings, int workers)
    : model_(model),
      effects_(length(model->varying_laws)),
      points_(model, settings, workers),
      modes_(points_),
      point_(effects_) {
  if (effects_ > 0 && settings.quadrature_level > 0)
    rule_ = normal_rule(effects_, settings.quadrature_level);
  if (!settings.correction) return;
  guided_filter_.emplace(model->original == nullptr ? *model : *model->original,
                         *settings.correction, workers);
}

void EffectIntegrator::integrate(const Task& task, const Worker& worker) {
  if (effects_ == 0) {
    return points_.filter().evaluate(task.parameters, task.lanes, task.run, task.log_likelihoods,
                                     worker);
  }
  task_ = &task;
  worker_ = &worker;
  points_.begin(task.parameters, task.run, worker);
  modes_.find(task.lanes, task.draws, task.run.streams.draws, rule_ ? task.memory : nullptr);
  rule_ ? apply_rule() : sample();
}

// Each mode's nodes take its share of the density at them, so modes that overlap count once.
void EffectIntegrator::apply_rule() {
  const int each = modes_.each();
  const auto nodes = static_cast<int>(rule_->weights.size());
  // A few lanes at a time keep the points in the cache.
  const int at_once = std::max(2048 / (nodes * each), 1);
  for (int first = 0; first < task_->lanes; first += at_once) {
    const int end = std::min(first + at_once, task_->lanes);
    const int count = (end - first) * nodes * each;
    points_.clear(count);
    for (Matrix* rows : {&falls_, &peaks_}) rows->reshape(each, count);
    for (int lane = first; lane < end; ++lane) {
      for (int k = 0; k < nodes * each; ++k) {
        const EffectMode& mode = modes_.of_lane(lane)[k / nodes];
        point_ = rule_->points.col(k % nodes);
        solve_upper(mode.root, point_.data());
        point_ += mode.centre;
        add_point(lane);
      }
    }
    densities_.reshape(1, count);
    find_density(densities_[0], 1);
    const double* const heights = points_.evaluate(task_->run.streams);
    combine(densities_, -1, {heights, 0}, 1, 1, count);
    for (int lane = first; lane < end; ++lane) {
      weights_of_nodes_.assign(nodes * each, 0);
      for (int k = 0; k < nodes * each; ++k)
        weights_of_nodes_[k] = modes_.of_lane(lane)[k / nodes].share * rule_->weights[k % nodes];
      task_->log_likelihoods[lane] =
          weights_of_nodes_.reweight(densities_[0] + std::ptrdiff_t{lane - first} * nodes * each);
    }
  }
}

void EffectIntegrator::sample() {
  const int lanes = task_->lanes;
  const bool keeps_values = task_->drawn.data != nullptr || guided_filter_;
  draw_round(0, keeps_values);
  const double least = task_->drawn.data == nullptr ? 1 : kRoundsForDraw;
  const double rounds = std::clamp<double>(noise_of_round() / task_->variance, least, kMostRounds);
  for (int round = 1; round < rounds; ++round) draw_round(round, keeps_values);
  add_up();
  if (guided_filter_) return correct();
  for (int lane = 0; keeps_values && lane < lanes; ++lane) {
    if (task_->log_likelihoods[lane] == kImpossible) continue;
    keep_draw(lane, find_draw(lane, task_->draws.uniform(Purpose::kEffects, lane)));
  }
}

void EffectIntegrator::add_point(int lane) {
  const EffectMode* const modes = modes_.of_lane(lane);
  for (int k = 0; k < modes_.each(); ++k) {
    const bool counts = modes[k].share > 0;
    falls_[k][points_.count()] = counts ? modes[k].squared_distance(point_.data()) / 2 : 0;
    peaks_[k][points_.count()] = counts ? modes[k].share * modes[k].root.diagonal().prod() : 0;
  }
  points_.add(lane, point_.data());
}

// The log density of the modes' Gaussians at each point, if they are so many times as wide.
void EffectIntegrator::find_density(double* out, double widening) {
  const int count = points_.count();
  const double log_volume = -effects_ * std::log(widening);
  terms_.reshape(1, count);
  for (int k = 0; k < modes_.each(); ++k) {
    double* const term = k == 0 ? out : terms_[0];
    kernels().combine({term, 0}, 0, falls_.at(k, 0), -1 / square(widening), &log_volume, 1, count);
    k == 0 ? kernels().add_logs(out, peaks_[k], count)
           : law_kernels().add_in_logs(out, term, peaks_[k], count);
  }
}

void EffectIntegrator::add_draw(int lane, int draw) {
  const int pair = draw / 2;
  const double scale = (draw % 2 == 0 ? 1 : -1) * (pair == 2 ? kWidening : 1);
  for (int k = 0; k < effects_; ++k) point_[k] = scale * normals_[pair * effects_ + k][lane];
  if (pair + 1 < kPairs) {
    const EffectMode* mode = modes_.of_lane(lane);
    if (modes_.each() > 1) {
      // The pairs choose their modes at evenly spaced places.
      const double shift = normal_below(normals_[kPairs * effects_][lane]);
      double left = pair < 2 ? (pair + shift) / 2 : shift;
      for (int k = 1; k < modes_.each() && left >= mode->share; ++k) left -= (mode++)->share;
    }
    solve_upper(mode->root, point_.data());
    for (int k = 0; k < effects_; ++k) point_[k] += mode->centre[k];
  }
  add_point(lane);
}

void EffectIntegrator::draw_round(int round, bool keeps_values) {
  const int lanes = task_->lanes;
  const int count = kRound * lanes;
  const Draws draws = task_->draws.branch(round);
  normals_.reshape(kPairs * effects_ + 1, lanes);
  draws.normals(Purpose::kEffects, normals_, normals_.rows(), lanes);
  points_.clear(count);
  for (Matrix* rows : {&falls_, &peaks_}) rows->reshape(modes_.each(), count);
  for (int draw = 0; draw < kRound; ++draw) {
    for (int lane = 0; lane < lanes; ++lane) add_draw(lane, draw);
  }

  // The proposal is a mixture, of which Laplace's approximation is half.
  enum Density { kOwn, kProposal, kShare };
  densities_.reshape(3, count);
  find_density(densities_[kOwn], 1);
  find_density(densities_[kProposal], kWidening);
  std::fill_n(densities_[kShare], count, 1);
  law_kernels().add_in_logs(densities_[kProposal], points_.log_priors(), densities_[kShare], count);
  std::fill_n(densities_[kShare], count, 2);
  law_kernels().add_in_logs(densities_[kProposal], densities_[kOwn], densities_[kShare], count);
  combine(densities_.at(kOwn, 0), 1, densities_.at(kProposal, 0), -1, 1, count);
  kernels().exponentiate(densities_[kShare], densities_[kOwn], kZeros.data(), 1, count);

  const Streams& streams = task_->run.streams;
  const double* const heights =
      points_.evaluate({streams.shared ? streams.draws : draws, streams.shared});
  const double log_pairs = std::log(kPairs);
  draws_ = (round + 1) * kRound;
  for (Matrix* rows : {&log_weights_, &own_shares_, &log_likelihoods_})
    rows->reshape(draws_, lanes);
  if (keeps_values) values_.reshape(draws_ * effects_, lanes);
  for (int draw = round * kRound, point = 0; draw < draws_; ++draw) {
    if (keeps_values)
      copy_block(values_.at(draw * effects_, 0), points_.values().at(0, point), effects_, lanes);
    for (int lane = 0; lane < lanes; ++lane, ++point) {
      log_weights_[draw][lane] = heights[point] - densities_[kProposal][point] + log_pairs;
      own_shares_[draw][lane] = kPairs * densities_[kShare][point];
      log_likelihoods_[draw][lane] = heights[point] - points_.log_priors()[point];
    }
  }
}

void EffectIntegrator::scale_weights() {
  const int lanes = task_->lanes;
  log_largest_.reshape(1, lanes);
  std::fill_n(log_largest_[0], lanes, kImpossible);
  for (int draw = 0; draw < draws_; ++draw) {
    for (int lane = 0; lane < lanes; ++lane)
      log_largest_[0][lane] = std::max(log_largest_[0][lane], log_weights_[draw][lane]);
  }
  weights_.reshape(draws_, lanes);
  copy_block(weights_, log_weights_, draws_, lanes);
  combine(weights_, 1, {log_largest_[0], 0}, -1, draws_, lanes);
  for (int draw = 0; draw < draws_; ++draw)
    kernels().exponentiate(weights_[draw], weights_[draw], kZeros.data(), 1, lanes);
}

// The variance of the first round's estimate. A quarter of the lanes may have more: they can be
// scouts, of which few will count.
double EffectIntegrator::noise_of_round() {
  scale_weights();
  std::vector<double> variances(task_->lanes);
  for (int lane = 0; lane < task_->lanes; ++lane) {
    const double unit = std::exp(log_largest_[0][lane] - modes_.log_integral(lane));
    Eigen::Array<double, kPairs, 1> errors = decltype(errors)::Zero();
    for (int draw = 0; draw < kRound; ++draw)
      errors[draw / 2] += (unit * weights_[draw][lane] - own_shares_[draw][lane]) / 2;
    const double variance = (errors - errors.mean()).square().sum() / (kPairs * (kPairs - 1));
    variances[lane] = std::isfinite(variance) ? variance : 0;
  }
  const auto quartile = variances.begin() + 3 * task_->lanes / 4;
  std::nth_element(variances.begin(), quartile, variances.end());
  return *quartile;
}

// Where Laplace's approximation is near, the draws only measure its error. So a Gaussian posterior
// leaves no noise at all.
void EffectIntegrator::add_up() {
  if (draws_ > kRound) scale_weights();
  for (int lane = 0; lane < task_->lanes; ++lane) {
    double mean = 0;
    double chance = 0;
    for (int draw = 0; draw < draws_; ++draw) {
      mean += weights_[draw][lane] / draws_;
      chance += own_shares_[draw][lane] / draws_;
    }
    const double laplace = modes_.log_integral(lane);
    const double ratio = mean * std::exp(log_largest_[0][lane] - laplace);
    const bool is_near = ratio > chance / 2 && ratio < 2 * chance;
    const double found =
        is_near ? laplace + std::log(ratio + 1 - chance) : log_largest_[0][lane] + std::log(mean);
    task_->log_likelihoods[lane] = std::isfinite(found) ? found : kImpossible;
  }
}

int EffectIntegrator::find_draw(int lane, double share) const {
  double left = 0;
  for (int draw = 0; draw < draws_; ++draw) left += share * weights_[draw][lane];
  int draw = 0;
  for (; draw + 1 < draws_ && left > weights_[draw][lane]; ++draw) left -= weights_[draw][lane];
  return draw;
}

void EffectIntegrator::keep_draw(int lane, int draw) const {
  copy_block(task_->drawn.at(0, lane), values_.at(draw * effects_, lane), effects_, 1);
}

// The integral is multiplied by the mean ratio of the two filters' likelihoods, over a systematic
// sample of the draws. The ratios also choose the draw that is returned.
void EffectIntegrator::correct() {
  const int shared = model_->parameters - effects_;
  const int count = task_->lanes * kCorrectedDraws;
  const Draws draws = task_->draws.branch(kMostRounds);
  Matrix parameters(model_->parameters, count);
  Eigen::ArrayXXi chosen(kCorrectedDraws, task_->lanes);
  for (int point = 0; point < count; ++point) {
    const int lane = point / kCorrectedDraws;
    const double place = point % kCorrectedDraws + draws.uniform(Purpose::kEffects, lane);
    chosen(point) = find_draw(lane, place / kCorrectedDraws);
    copy_block(parameters.at(0, point), task_->parameters.at(0, lane), shared, 1);
    copy_block(parameters.at(shared, point), values_.at(chosen(point) * effects_, lane), effects_,
               1);
  }
  Eigen::ArrayXXd ratios(kCorrectedDraws, task_->lanes);
  guided_filter_->evaluate(parameters, count, {task_->run.table, task_->run.rows, {draws, false}},
                           ratios.data(), *worker_);
  for (int point = 0; point < count; ++point)
    ratios(point) -= log_likelihoods_[chosen(point)][point / kCorrectedDraws];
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
    keep_draw(lane, chosen(k, lane));
  }
}

}  // namespace nestedsmoother
