// Sequential Monte Carlo over the parameters (Chopin 2002, doi:10.1093/biomet/89.3.539), for any
// target. The data come a piece at a time: a row, or a group. A piece that would leave too few
// particles is taken in by stages, each a power of its likelihood.
//
// When the weights grow uneven, the sampler renews the particles. It draws as many candidates from
// a mixture that it fits to them, and pools the two sets, so that no draw is wasted. The pool also
// gives the evidence afresh, by bridge sampling, so earlier errors do not add up. Where the mixture
// fits badly, Metropolis moves part the copies that resampling makes.
#pragma once

#include <optional>

#include "infer/proposal.h"
#include "infer/sample.h"
#include "target/target.h"

namespace nestedsmoother {

struct Piece {
  std::uint32_t index;  // which no other has
  double rows;          // of all the data, with this piece
};

// What a piece took.
struct Effort {
  bool is_possible = true;
  double effective_size = 0;  // before any last renewal
  int sweeps = 0;
  double acceptance = 0;  // summed over the sweeps: the share of the weight that went to new draws
};

class SmcSampler {
 public:
  SmcSampler(const std::vector<Marginal>& priors, int particles, double ess_threshold,
             std::uint64_t seed);

  // `newest` is the piece's log-likelihood at each particle.
  Effort take_in(Sample& sample, const PaddedVector& newest, const Piece& piece, Target& target,
                 const Worker& worker);
  // Replaces the particles by draws from the `reference`, and tempers from that to the posterior.
  Effort take_over(Sample& sample, const Proposal& reference, const Piece& piece, Target& target,
                   const Worker& worker);
  // For a target whose newest piece cannot be parted from the rest, and whose sweeps are dear. The
  // `gains` in log-likelihood go in at once. If that leaves the particles thin, or if `is_due`, it
  // turns to any `approximation`: a sample under another likelihood, whose points it weights by the
  // ratio of the target's to that (Vihola, Helske and Franks 2020, doi:10.1111/sjos.12492).
  Effort correct(Sample& sample, const PaddedVector& gains, const Sample* approximation,
                 bool is_due, const Piece& piece, Target& target, const Worker& worker);
  // The same without a sweep, for a posterior that so much data have made narrow and Gaussian. A
  // particle that moves keeps its filter.
  Effort carry_on(Sample& sample, const PaddedVector& gains, const Piece& piece, Target& target,
                  const Worker& worker);
  bool would_be_thin(const Sample& sample, const PaddedVector& gains);

 private:
  void begin(Sample& sample, const Piece& piece, Target& target, const Worker& worker);
  Effort finish();
  void start_from(const Proposal& reference);
  void temper();
  Component outline() const { return Proposal::fit(points(), weights(), false).largest(); }
  double reweight(const double* gains, bool is_last);
  void renew();
  void take_at_once(const PaddedVector& gains);
  void consult(const Sample& approximation);
  void temper_from_particles();
  void search();
  void resample();
  void move(const Proposal& proposal);
  void pool(const Proposal& proposal);
  Eigen::ArrayXd squared_scores(const Eigen::ArrayXd& weights) const;
  void keep(const Eigen::ArrayXd& weights);

  static Eigen::Map<const Eigen::ArrayXd> as_array(const PaddedVector& values) {
    return {values.data(), values.size()};
  }
  int particles() const { return candidates_.size(); }
  double size() const { return sample_->sampler.diversity * sample_->weights.effective_size(); }
  bool is_thin() const { return sample_->weights.effective_size() < least_size_; }
  Eigen::ArrayXd weights() const;
  Points points() const;
  Component moments() const;
  Proposal fit(bool may_split);
  Points draw_normals(Eigen::Index columns);
  Points draw_candidates(const Proposal& proposal);
  void place(Sample& sample, const Points& points) const;
  void evaluate(const Points& points);
  void copy_candidates();
  // The log of the tempered target.
  Eigen::ArrayXd heights(const Points& points, const PaddedVector& earlier,
                         const PaddedVector& newest, double power) const;

  const std::vector<Marginal>* priors_;
  std::vector<int> unknown_;
  double least_size_;
  double enough_size_;  // at which a renewal stops
  Sample candidates_;
  LogLikelihoods found_;  // for the candidates
  std::vector<int> sources_;
  Resampler resampler_;
  Weights trial_;

  // For the piece in hand.
  Sample* sample_ = nullptr;
  Target* target_ = nullptr;
  const Worker* worker_ = nullptr;
  Draws draws_;
  PaddedVector newest_;
  std::optional<Proposal> reference_;
  double power_ = 0;
  Effort effort_;
};

}  // namespace nestedsmoother
