#include "infer/smc_sampler.h"

#include <numeric>

#include "infer/pooling.h"
#include "math/eigen_view.h"
#include "math/normal.h"

namespace nestedsmoother {
namespace {

constexpr int kMostStages = 200;
constexpr int kStagesBetweenLooks = 2;
constexpr double kLongWay = 5;  // in sds
constexpr double kWidening = 30;
constexpr int kMostRounds = 12;
constexpr int kSweepsOfMove = 4;
// In the log of the effective size, for each sweep: what a move is expected to gain before it has
// been tried, and what is not worth going on for.
constexpr double kUsualGain = 0.1;
constexpr double kHopelessGain = 0.02;
constexpr double kScoutsInSearch = 0.75;
// Of the particles, about this share goes to far points of little weight, which decide the sds.
constexpr double kTailShare = 0.15;
constexpr double kLargestScore = 1e12;
constexpr double kUnknownVariance = 1e6;

}  // namespace

// At a threshold of one, no power at all would be bearable.
SmcSampler::SmcSampler(const std::vector<Marginal>& priors, int particles, double ess_threshold,
                       std::uint64_t seed)
    : priors_(&priors),
      unknown_(unknown_parameters(priors)),
      least_size_(unknown_.empty() ? 0 : std::min(ess_threshold, 0.8) * particles),
      enough_size_(std::min((particles + least_size_) / 2, 1.5 * least_size_)),
      candidates_(particles, length(priors)),
      found_(particles),
      sources_(particles),
      draws_{seed} {}

void SmcSampler::begin(Sample& sample, const Piece& piece, Target& target, const Worker& worker) {
  sample_ = &sample;
  target_ = &target;
  worker_ = &worker;
  draws_ = {draws_.seed, piece.index};
  reference_.reset();
  effort_ = {};
}

Effort SmcSampler::finish() {
  kernels().combine({sample_->log_likelihoods.data(), 0}, 1, {newest_.data(), 0}, 1.0, nullptr, 1,
                    particles());
  return effort_;
}

Effort SmcSampler::take_in(Sample& sample, const PaddedVector& newest, const Piece& piece,
                           Target& target, const Worker& worker) {
  begin(sample, piece, target, worker);
  newest_ = newest;
  temper();
  // With nothing unknown, the weights hold only the noise of the likelihood.
  if (unknown_.empty()) sample.weights.equalise(particles());
  const bool is_due = piece.rows >= 2 * sample.sampler.searched;
  if (is_due && effort_.is_possible && least_size_ > 1 && !target.is_noisy()) {
    sample.sampler.searched = piece.rows;
    search();
  }
  return finish();
}

Effort SmcSampler::take_over(Sample& sample, const Proposal& reference, const Piece& piece,
                             Target& target, const Worker& worker) {
  begin(sample, piece, target, worker);
  draws_.step = 1;  // the piece may be taken in too
  newest_.assign(particles(), 0);
  start_from(reference);
  temper();
  sample.sampler.searched = piece.rows;
  return finish();
}

void SmcSampler::start_from(const Proposal& reference) {
  draw_candidates(reference);
  std::iota(sources_.begin(), sources_.end(), 0);
  copy_candidates();
  reference_ = reference;
  sample_->weights.equalise(particles());
  sample_->sampler = {};
  effort_.acceptance += 1;
}

void SmcSampler::temper() {
  PaddedVector gains;
  std::optional<Component> start;
  power_ = 0;
  for (int stage = 1; power_ < 1; ++stage) {
    if (reference_) {
      const Points own = points();
      gains.assign(particles(), 0);
      Eigen::Map<Eigen::ArrayXd>(gains.data(), particles()) =
          heights(own, sample_->log_likelihoods, newest_, 1) - reference_->log_density(own);
    }
    const double log_mean = reweight((reference_ ? gains : newest_).data(), stage == kMostStages);
    effort_.is_possible = log_mean > kImpossible;
    if (!effort_.is_possible) return;
    if (power_ < 1 || is_thin()) renew();
    if (power_ == 1 || stage % kStagesBetweenLooks != 0) continue;
    // An outlier can move the posterior by thousands of sds, at about one a stage. It is quicker to
    // close in on the new place from a wide cloud.
    Component now = outline();
    if (!start) start = now;
    const Eigen::ArrayXd sds = start->root.colwise().norm().cwiseMax(now.root.colwise().norm());
    if (((now.mean - start->mean).transpose().array().abs() / sds).maxCoeff() < kLongWay) continue;
    now.root *= kWidening;
    start_from(Proposal({now}).with_scouts(1 - kScoutsInSearch));
    start.reset();
    power_ = 0;
  }
}

// Raises the power by as much as leaves enough of the particles that survive at all.
double SmcSampler::reweight(const double* gains, bool is_last) {
  Weights& weights = sample_->weights;
  double log_mean = 0;
  const auto size_after = [&](double power) {
    trial_ = weights;
    log_mean = trial_.reweight(gains, power);
    return trial_.effective_size();
  };
  const double rest = 1 - power_;
  double more = rest;
  double size = size_after(rest);
  if (!is_last && size < least_size_) {
    const double wanted = std::min(least_size_, 0.9 * size_after(0));
    if (size < wanted) more = weights.bearable_power(gains, rest, wanted, trial_);
    size = size_after(more);
  }
  SamplerState& state = sample_->sampler;
  state.log_evidence += log_mean;
  state.evidence_variance += (1 / size - 1 / weights.effective_size()) / state.diversity;
  std::swap(weights, trial_);
  power_ = more == rest ? 1 : power_ + more;
  effort_.effective_size = size;
  return log_mean;
}

// Each round pools once, and then moves if that was likely to gain more.
void SmcSampler::renew() {
  const SamplerState& state = sample_->sampler;
  const auto is_done = [&] { return size() >= enough_size_ && state.evidence_variance < 1; };
  const auto gain_of = [&](const auto& action) {
    const double before = size();
    action();
    return std::log(size() / before);
  };
  // Short steps do nothing against the noise of a likelihood.
  double moved = target_->is_noisy() ? kHopelessGain : kUsualGain;
  for (int round = 0; round < kMostRounds && !(round > 0 && is_done()); ++round) {
    const Proposal proposal = fit(round > 0 || state.splitting_gain > 0);
    const double pooled = gain_of([&] { pool(proposal); });
    if (round == 0 || is_done()) continue;
    if (pooled < moved) moved = gain_of([&] { move(proposal); }) / kSweepsOfMove;
    if (std::max(std::abs(pooled), moved) < kHopelessGain) break;
  }
  if (sample_->weights.effective_size() < enough_size_) resample();
}

// A mode that the early data all but ruled out has no particles left, however the later data
// favour it.
void SmcSampler::search() {
  pool(fit(sample_->sampler.splitting_gain > 0).with_scouts(kScoutsInSearch));
  if (is_thin() || sample_->sampler.evidence_variance >= kUnknownVariance) renew();
}

void SmcSampler::pool(const Proposal& proposal) {
  const Points own = points();
  const Points drawn = draw_candidates(proposal);
  SamplerState& state = sample_->sampler;
  const Pool pool = pool_draws(
      {heights(own, sample_->log_likelihoods, newest_, power_) - proposal.log_density_left_out(own),
       weights(), size()},
      heights(drawn, found_.earlier, found_.newest, power_) - proposal.log_density(drawn),
      state.log_evidence);
  if (pool.has_new_mode) {
    state.evidence_variance = kUnknownVariance;
    ++state.discoveries;
  } else if (pool.variance < state.evidence_variance) {
    state.log_evidence = pool.log_evidence;
    state.evidence_variance = pool.variance;
  }
  const Eigen::ArrayXd priorities = 1 + kTailShare * squared_scores(pool.weights);
  const double uniform = draws_.uniform(Purpose::kParticleResampling, 0);
  const Eigen::ArrayXd tilted = pool.weights * priorities;
  const Eigen::ArrayXd kept = thin_out(tilted / tilted.sum(), particles(), uniform) / priorities;
  keep(kept / kept.sum());
}

// For the particles and then the candidates: the square of each value's distance from the mean, in
// sds, averaged over the parameters.
Eigen::ArrayXd SmcSampler::squared_scores(const Eigen::ArrayXd& weights) const {
  Eigen::ArrayXd scores = Eigen::ArrayXd::Zero(weights.size());
  Eigen::ArrayXd values(weights.size());
  for (const int k : unknown_) {
    std::copy_n(sample_->parameters[k], particles(), values.data());
    std::copy_n(candidates_.parameters[k], particles(), values.data() + particles());
    values = (weights > 0).select((values - (weights * values).sum()).square(), 0);
    const double variance = (weights * values).sum();
    if (std::isnormal(variance)) scores += (values / variance).min(kLargestScore);
  }
  return scores / length(unknown_);
}

// `weights` are of the particles and then the candidates, and no more are positive than fit.
void SmcSampler::keep(const Eigen::ArrayXd& weights) {
  const int count = particles();
  for (int slot = 0, next = count; slot < count; ++slot) {
    while (next < 2 * count && weights[next] == 0) ++next;
    const bool stays = weights[slot] > 0 || next == 2 * count;
    sources_[slot] = stays ? FilterState::kKept : next - count;
    sample_->weights[slot] = weights[stays ? slot : next++];
  }
  copy_candidates();
  const double old_squares = weights.head(count).square().sum();
  const double new_squares = weights.tail(count).square().sum();
  double& diversity = sample_->sampler.diversity;
  diversity = (old_squares + new_squares) / (old_squares / diversity + new_squares);
  effort_.acceptance += weights.tail(count).sum();
}

void SmcSampler::resample() {
  ++draws_.attempt;
  SamplerState& state = sample_->sampler;
  state.evidence_variance += 1 / size();
  state.diversity = std::max(size(), 1.0) / particles();
  sources_ = resampler_.ancestors(sample_->weights, Resampling::kSystematic, draws_,
                                  Purpose::kParticleResampling);
  for (int slot = 0; slot < particles(); ++slot) {
    newest_[slot] = newest_[sources_[slot]];
    if (sources_[slot] == slot) sources_[slot] = FilterState::kKept;
  }
  sample_->copy(sources_, *sample_);
  target_->copy_particles(sources_, *worker_);
  sample_->weights.equalise(particles());
}

// The steps have many lengths, and the next are like those that went furthest (Fearnhead and
// Taylor 2013, doi:10.1214/13-BA814).
void SmcSampler::move(const Proposal& proposal) {
  resample();
  SamplerState& state = sample_->sampler;
  const Eigen::Index dimension = length(unknown_);
  // The square of each particle's correlation with its place before these moves.
  Eigen::ArrayXd memories = Eigen::ArrayXd::Ones(particles());
  for (int sweep = 0; sweep < kSweepsOfMove; ++sweep) {
    const Points own = points();
    const Points normals = draw_normals(dimension + 3);
    const Eigen::ArrayXXd uniforms = normals.rightCols(2).array().unaryExpr(&normal_below);
    const Eigen::ArrayXd lengths = (state.step * normals.col(dimension).array().exp()).min(1);
    const Points drawn = proposal.step(own, normals.leftCols(dimension), uniforms.col(0), lengths);
    evaluate(drawn);
    const Eigen::ArrayXd log_ratios =
        heights(drawn, found_.earlier, found_.newest, power_) - proposal.log_density(drawn) -
        (heights(own, sample_->log_likelihoods, newest_, power_) - proposal.log_density(own));
    const Eigen::ArrayXd taken = (uniforms.col(1).log() < log_ratios).select(lengths, 0);
    for (int i = 0; i < particles(); ++i) sources_[i] = taken[i] > 0 ? i : FilterState::kKept;
    copy_candidates();
    memories *= 1 - taken.square();
    state.step = taken.any() ? taken.cube().sum() / taken.square().sum() / 2 : state.step / 10;
    effort_.acceptance += (taken > 0).cast<double>().mean();
  }
  state.diversity = 1 / (1 + (1 / state.diversity - 1) * memories.mean());
}

Eigen::ArrayXd SmcSampler::weights() const { return as_array(sample_->weights); }

Points SmcSampler::points() const {
  Points points(particles(), length(unknown_));
  for (int k = 0; k < length(unknown_); ++k) {
    std::copy_n(sample_->probits[unknown_[k]], particles(), points.col(k).data());
  }
  return points;
}

Proposal SmcSampler::fit(bool may_split) {
  Proposal proposal = Proposal::fit(points(), weights(), may_split);
  sample_->sampler.components = proposal.fitted();
  sample_->sampler.splitting_gain = proposal.splitting_gain();
  return proposal;
}

Points SmcSampler::draw_normals(Eigen::Index columns) {
  ++draws_.attempt;
  Matrix normals(static_cast<int>(columns), particles());
  draws_.normals(Purpose::kProposal, normals, normals.rows(), particles());
  return as_eigen(normals).transpose();
}

Points SmcSampler::draw_candidates(const Proposal& proposal) {
  const Points normals = draw_normals(length(unknown_));
  Points drawn = proposal.draw(normals, draws_.uniform(Purpose::kProposal, 0));
  evaluate(drawn);
  return drawn;
}

void SmcSampler::place(Sample& sample, const Points& points) const {
  for (int k = 0; k < length(unknown_); ++k) {
    std::copy_n(points.col(k).data(), particles(), sample.probits[unknown_[k]]);
  }
  sample.set_parameters(*priors_);
}

void SmcSampler::evaluate(const Points& points) {
  place(candidates_, points);
  target_->evaluate(candidates_.parameters, draws_, found_, *worker_);
  for (int i = 0; i < particles(); ++i) {
    if (!std::isfinite(found_.earlier[i] + found_.newest[i])) {
      found_.earlier[i] = found_.newest[i] = kImpossible;
    }
  }
  candidates_.log_likelihoods = found_.earlier;
  ++effort_.sweeps;
}

void SmcSampler::copy_candidates() {
  for (int slot = 0; slot < particles(); ++slot) {
    if (sources_[slot] != FilterState::kKept) newest_[slot] = found_.newest[sources_[slot]];
  }
  sample_->copy(sources_, candidates_);
  target_->copy_candidates(sources_, *worker_);
}

Eigen::ArrayXd SmcSampler::heights(const Points& points, const PaddedVector& earlier,
                                   const PaddedVector& newest, double power) const {
  const Eigen::ArrayXd before = log_prior(points) + as_array(earlier);
  if (!reference_) return before + power * as_array(newest);
  return power * (before + as_array(newest)) + (1 - power) * reference_->log_density(points);
}

}  // namespace nestedsmoother
