// The part of the SMC sampler that corrects an approximate posterior by a noisy likelihood.
#include "infer/pooling.h"
#include "infer/smc_sampler.h"

namespace nestedsmoother {
namespace {

constexpr double kCollapsedShare = 0.125;  // of the least size
constexpr double kSdsOfDisagreement = 5;
constexpr double kScoutsInTempering = 0.05;

}  // namespace

bool SmcSampler::would_be_thin(const Sample& sample, const PaddedVector& gains) {
  trial_ = sample.weights;
  return trial_.reweight(gains.data()) == kImpossible || trial_.effective_size() < least_size_;
}

void SmcSampler::take_at_once(const PaddedVector& gains) {
  newest_ = gains;
  power_ = 0;
  effort_.is_possible = reweight(gains.data(), true) > kImpossible;
  finish();
  newest_.assign(particles(), 0);
}

// The copies are parted by the kernel of Liu and West (2001), doi:10.1007/978-1-4757-3437-9_10, and
// then given exactly the mean and covariance of the weighted particles.
Effort SmcSampler::carry_on(Sample& sample, const PaddedVector& gains, const Piece& piece,
                            Target& target, const Worker& worker) {
  begin(sample, piece, target, worker);
  take_at_once(gains);
  if (!effort_.is_possible || !is_thin()) return effort_;
  const Component before = moments();
  resample();
  const Points moved = before.whiten(points()) + draw_normals(length(unknown_));
  place(sample, moved);
  place(sample, (moments().whiten(moved) * before.root).rowwise() + before.mean);
  sample.sampler.diversity = 1;
  return effort_;
}

Component SmcSampler::moments() const {
  const Eigen::VectorXd shares = weights();
  const Eigen::RowVectorXd mean = shares.transpose() * points();
  const Points offsets = points().rowwise() - mean;
  Eigen::MatrixXd covariance = offsets.transpose() * shares.asDiagonal() * offsets;
  covariance.diagonal().array() += 1e-9 * covariance.diagonal().array() + 1e-24;
  return {1, mean, covariance.llt().matrixU()};
}

Effort SmcSampler::correct(Sample& sample, const PaddedVector& gains, const Sample* approximation,
                           bool is_due, const Piece& piece, Target& target, const Worker& worker) {
  begin(sample, piece, target, worker);
  take_at_once(gains);
  if (unknown_.empty()) {
    sample.weights.equalise(particles());
    return effort_;
  }
  if (approximation != nullptr && (is_due || is_thin() || !effort_.is_possible)) {
    consult(*approximation);
  }
  if (!effort_.is_possible) return effort_;
  if (size() < kCollapsedShare * least_size_) {
    temper_from_particles();
  } else if (is_thin()) {
    renew();
  }
  return effort_;
}

// The two samples stand for one posterior, and count by their effective sizes. If their evidences
// disagree, the one with less has missed a part of it.
void SmcSampler::consult(const Sample& approximation) {
  ++draws_.attempt;
  const Eigen::ArrayXd kept = thin_out(as_array(approximation.weights), particles(),
                                       draws_.uniform(Purpose::kParticleResampling, 0));
  std::vector<int> chosen;
  for (int i = 0; i < approximation.size(); ++i) {
    if (kept[i] > 0) chosen.push_back(i);
  }
  Points drawn(particles(), length(unknown_));
  for (int slot = 0; slot < particles(); ++slot) {
    const int source = chosen[std::min(slot, length(chosen) - 1)];
    for (int k = 0; k < length(unknown_); ++k)
      drawn(slot, k) = approximation.probits[unknown_[k]][source];
  }
  evaluate(drawn);
  PaddedVector ratios(particles());
  trial_.assign(particles(), 0);
  for (int slot = 0; slot < length(chosen); ++slot) {
    trial_[slot] = kept[chosen[slot]];
    ratios[slot] = found_.earlier[slot] - approximation.log_likelihoods[chosen[slot]];
  }
  const double size_before = trial_.effective_size();
  const SamplerState& theirs = approximation.sampler;
  const double log_evidence = theirs.log_evidence + trial_.reweight(ratios.data());
  if (log_evidence == kImpossible) return;
  const double their_size = trial_.effective_size() * theirs.diversity;
  const double variance = theirs.evidence_variance + 1 / their_size - 1 / size_before;

  SamplerState& state = sample_->sampler;
  const double gap = log_evidence - state.log_evidence;
  const bool agree =
      std::abs(gap) < kSdsOfDisagreement * std::sqrt(variance + state.evidence_variance);
  const double share = agree ? their_size / (their_size + size()) : gap > 0 ? 1 : 0;
  if (share == 0) return;
  state.log_evidence = agree ? state.log_evidence + share * gap : log_evidence;
  // Both may rest on earlier samples from the same approximation, so their errors do not average
  // out.
  state.evidence_variance =
      agree ? share * variance + (1 - share) * state.evidence_variance : variance;
  Eigen::ArrayXd pooled(2 * particles());
  pooled << (1 - share) * weights(), share * as_array(trial_);
  keep(thin_out(pooled, particles(), draws_.uniform(Purpose::kParticleResampling, 1)));
  state.diversity = std::min(state.diversity, 1 - share * (1 - theirs.diversity));
  effort_.is_possible = true;
}

// Too few particles have weight to show the posterior's shape. A power of their weights shows where
// it lies.
void SmcSampler::temper_from_particles() {
  PaddedVector logs(particles());
  for (int i = 0; i < particles(); ++i) logs[i] = std::log(sample_->weights[i]);
  Weights flattened(particles());
  flattened.reweight(logs.data(), 0);
  const double wanted = std::min(least_size_, flattened.effective_size() / 2);
  flattened.reweight(logs.data(), flattened.bearable_power(logs.data(), 1, wanted, trial_));
  const bool has_shape = wanted > 2 * length(unknown_);
  const Eigen::ArrayXd shares = as_array(has_shape ? flattened : Weights(particles()));
  start_from(Proposal::fit(points(), shares, true).with_scouts(kScoutsInTempering));
  temper();
}

}  // namespace nestedsmoother
