// A particle filter over the parameters, renewed by Metropolis moves that replay the data: IBIS
// (Chopin 2002, doi:10.1093/biomet/89.3.539), or SMC^2 over a slow particle filter. A row that
// would leave too few particles is taken in by stages, each a power of its likelihood.
#include <functional>

#include "parameter/parameter_filter.h"
#include "parameter/score_cloud.h"

namespace nestedsmoother {
namespace {

constexpr int kMostStages = 100;
constexpr int kMostSweeps = 10;
constexpr double kEnoughMoved = 0.8;
// Below this acceptance, one Gaussian is a poor picture of the posterior.
constexpr double kPoorAcceptance = 0.2;
// Wider than the cloud, so that proposals reach its tails.
constexpr double kProposalSpread = 1.15;

class ReplayFilter : public ParameterFilter {
 public:
  ReplayFilter(const Model& model, const Settings& settings, int workers)
      : ParameterFilter(model, settings, workers),
        cloud_(settings.priors),
        normals_(cloud_.dimension(), settings.particles),
        log_corrections_(settings.particles),
        fates_(settings.particles),
        scratch_(workers) {}

  void step(Population& population, const Row& row, Report& report, const Worker& worker) override {
    step_each(population, row, worker);
    report_outcomes(population.weights, report);
    report.log_likelihood = report.acceptance = report.moves = 0;
    Draws draws = draws_for(row);
    double power = 0;
    for (int stage = 1; power < 1; ++stage) {
      const double rest = 1 - power;
      const double more = stage < kMostStages ? bearable_power(population.weights, rest) : rest;
      report.log_likelihood += population.weights.reweight(increments_.data(), more);
      if (report.log_likelihood == kImpossible) return;
      power = more == rest ? 1 : power + more;
      report.effective_size = population.weights.effective_size();
      if (power < 1 || population.weights.need_resampling(threshold())) {
        renew(population, {row, power}, draws, report, worker);
      }
    }
    for (int i = 0; i < population.size(); ++i) {
      population.particles[i].log_likelihood += increments_[i];
    }
  }

  double rows_replayed() const override { return std::numeric_limits<double>::infinity(); }

 private:
  // The prior, times the likelihood of the earlier rows, times a power of this row's.
  struct Target {
    const Row& row;
    double power;
  };
  struct Fate {
    bool accepted = false;  // in the last sweep
    bool moved = false;     // since resampling
  };
  struct Scratch {
    Particle candidate;
    Outcome outcome;
    Row row;
  };

  // The estimate of a slow particle filter is unbiased only on numbers of its own.
  bool shares_draws() const override { return settings_.slow.kind != SlowKind::kSmc; }
  // At a threshold of one, no power at all would be bearable.
  double threshold() const { return std::min(settings_.ess_threshold, 0.9); }

  // The largest power, up to `rest`, that leaves enough of the particles that survive the row.
  double bearable_power(const Weights& weights, double rest) {
    const auto size_after = [&](double power) {
      trial_ = weights;
      trial_.reweight(increments_.data(), power);
      return trial_.effective_size();
    };
    const double wanted = std::min(threshold() * weights.size(), 0.9 * size_after(0));
    if (size_after(rest) >= wanted) return rest;
    double low = std::log(rest) - 100;
    double high = std::log(rest);
    for (int k = 0; k < 20; ++k) {
      const double middle = (low + high) / 2;
      (size_after(std::exp(middle)) >= wanted ? low : high) = middle;
    }
    return std::exp(low);
  }

  void renew(Population& population, const Target& target, Draws& draws, Report& report,
             const Worker& worker) {
    ++draws.attempt;
    const std::vector<int>& ancestors =
        resample(population, Resampling::kSystematic, draws, worker);
    for (int i = 0; i < population.size(); ++i) {
      increments_[i] = increments_[ancestors[i]];
      if (ancestors[i] != i) outcomes_[i] = outcomes_[ancestors[i]];
      fates_[i] = {};
    }
    bool gaussian = true;
    for (int sweep = 0; sweep < kMostSweeps && share(&Fate::moved) < kEnoughMoved; ++sweep) {
      ++draws.attempt;
      cloud_.measure(population, population.weights);
      draws.normals(Purpose::kProposal, normals_, cloud_.dimension(), population.size());
      gaussian ? propose_from_gaussian() : propose_from_differences(draws, sweep);
      worker.for_each(population.size(), [&](int i, const Worker& helper) {
        fates_[i].accepted = try_move(population.particles[i], i, target, draws, helper);
        fates_[i].moved = fates_[i].moved || fates_[i].accepted;
      });
      ++report.moves;
      report.acceptance += share(&Fate::accepted);
      gaussian = gaussian && share(&Fate::accepted) >= kPoorAcceptance;
    }
  }

  double share(bool Fate::*flag) const {
    const auto count = std::count_if(fates_.begin(), fates_.end(), std::mem_fn(flag));
    return static_cast<double>(count) / length(fates_);
  }

  Eigen::VectorXd normals_of(int slot) const {
    Eigen::VectorXd normals(cloud_.dimension());
    for (int k = 0; k < cloud_.dimension(); ++k) normals[k] = normals_[k][slot];
    return normals;
  }

  void propose_from_gaussian() {
    proposals_.resizeLike(cloud_.scores());
    for (int i = 0; i < normals_.columns(); ++i) {
      const Eigen::VectorXd normals = normals_of(i);
      proposals_.col(i) = cloud_.mean() + cloud_.root() * (kProposalSpread * normals);
      log_corrections_[i] =
          (normals.squaredNorm() - (cloud_.whitened().col(i) / kProposalSpread).squaredNorm()) / 2;
    }
  }

  // Differential evolution (ter Braak 2006, doi:10.1007/s11222-006-8769-1). Two particles in one
  // mode give a step of that mode's size, and a whole difference can jump between modes.
  void propose_from_differences(const Draws& draws, int sweep) {
    const Eigen::MatrixXd& scores = cloud_.scores();
    const int count = normals_.columns();
    const double scale = std::array{1.0, 1 / std::sqrt(cloud_.dimension()), 0.3}[sweep % 3];
    for (int i = 0; i < count; ++i) {
      const auto pick = [&](int k) {
        return static_cast<int>(count * draws.for_slot(i).uniform(Purpose::kProposal, k));
      };
      const Eigen::VectorXd difference = scores.col(pick(0)) - scores.col(pick(1));
      const Eigen::VectorXd blur = (0.1 * difference.cwiseAbs()).cwiseProduct(normals_of(i));
      proposals_.col(i) = scores.col(i) + scale * (difference + blur);
      log_corrections_[i] = 0;
    }
  }

  bool try_move(Particle& particle, int slot, const Target& target, const Draws& draws,
                const Worker& worker) {
    if (proposals_.col(slot) == cloud_.scores().col(slot)) return false;
    Scratch& scratch = scratch_[worker];
    Particle& candidate = scratch.candidate;
    candidate.scores = particle.scores;
    cloud_.write(proposals_.col(slot), candidate);
    set_parameters(candidate);
    if (!replay(scratch, target.row, inner_draws(draws, slot), worker)) return false;
    const double log_ratio =
        candidate.log_likelihood - particle.log_likelihood +
        target.power * (scratch.outcome.log_likelihood - increments_[slot]) +
        (cloud_.scores().col(slot).squaredNorm() - proposals_.col(slot).squaredNorm()) / 2 +
        log_corrections_[slot];
    if (!(std::log(draws.for_slot(slot).uniform(Purpose::kAcceptance, 0)) < log_ratio))
      return false;
    std::swap(particle, candidate);
    std::swap(outcomes_[slot], scratch.outcome);
    increments_[slot] = outcomes_[slot].log_likelihood;
    return true;
  }

  // Takes the candidate from the start through `last`, whose likelihood stays in the outcome.
  bool replay(Scratch& scratch, const Row& last, Draws draws, const Worker& worker) {
    Particle& candidate = scratch.candidate;
    // Sweeps at different rows must not meet the same numbers.
    if (!shares_draws()) draws.seed += (std::uint64_t{last.index} + 1) * 0x9E3779B97F4A7C15U;
    draws.row = 0;
    slow_->start(candidate.ensemble, draws);
    candidate.log_likelihood = 0;
    for (; draws.row < last.index; ++draws.row) {
      worker.stop_if_cancelled();
      last.table->read(static_cast<int>(draws.row), scratch.row);
      slow_->step_quietly({candidate.ensemble, scratch.row, candidate.parameters.data(), draws,
                           scratch.outcome, worker});
      if (!scratch.outcome.alive()) return false;
      candidate.log_likelihood += scratch.outcome.log_likelihood;
    }
    slow_->step(
        {candidate.ensemble, last, candidate.parameters.data(), draws, scratch.outcome, worker});
    return scratch.outcome.alive();
  }

  ScoreCloud cloud_;
  Matrix normals_;
  Eigen::MatrixXd proposals_;
  std::vector<double> log_corrections_;  // for proposals that are not symmetric
  std::vector<Fate> fates_;
  Weights trial_;
  PerWorker<Scratch> scratch_;
};

}  // namespace

std::unique_ptr<ParameterFilter> make_replay_filter(const Model& model, const Settings& settings,
                                                    int workers) {
  return std::make_unique<ReplayFilter>(model, settings, workers);
}

}  // namespace nestedsmoother
