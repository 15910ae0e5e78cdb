// A particle filter over the parameters, renewed by Metropolis moves that replay the data: IBIS
// (Chopin 2002, doi:10.1093/biomet/89.3.539), or SMC^2 over a slow particle filter. A row that
// would leave too few particles is taken in by stages, each a power of its likelihood.
#include <array>

#include "infer/parameter_layer.h"
#include "infer/probit_cloud.h"

namespace nestedsmoother {
namespace {

constexpr int kMostStages = 100;
constexpr int kMostSweeps = 10;
constexpr double kEnoughMoved = 0.8;
// Below this acceptance, one Gaussian is a poor picture of the posterior.
constexpr double kPoorAcceptance = 0.2;
// Wider than the cloud, so that proposals reach its tails.
constexpr double kProposalSpread = 1.15;

// A value far from every prediction is most likely a mistake, which the fit will warn of, and to
// follow it could take hundreds of sweeps. It gets fewer the further out it lies, and the rest of
// its power waits for later moves.
double affordable_sweeps(const Row& row, const Report& report) {
  constexpr std::uint32_t kCheapRows = 20;
  constexpr double kFarResidual = 10;
  constexpr double kSweepsThere = 20;
  double largest = 0;
  for (const double residual : report.residuals) largest = std::max(largest, std::abs(residual));
  if (row.index < kCheapRows || largest < kFarResidual + std::log(length(row.series))) {
    return kMostStages * kMostSweeps;
  }
  return kSweepsThere * kFarResidual / largest;
}

class ReplayLayer : public ParameterLayer {
 public:
  ReplayLayer(const Model& model, const LayerSettings& settings, StateFilter& filter)
      : ParameterLayer(model, settings, filter),
        cloud_(settings.priors),
        normals_(cloud_.dimension(), settings.particles),
        proposed_outcomes_(outcomes_) {}

  void step(Population& population, const Row& row, Report& report, const Worker& worker) override {
    filter_row(population, row, report, worker);
    report.log_likelihood = report.likelihood_variance = report.acceptance = report.moves = 0;
    Draws draws = draws_for(row);
    double power = 0;
    for (int stage = 1; power < 1; ++stage) {
      const double rest = 1 - power;
      const double more =
          take_bearable_power(population.weights, rest, stage == kMostStages, report);
      if (report.log_likelihood == kImpossible) return;
      power = more == rest ? 1 : power + more;
      if (power < 1 || population.weights.need_resampling(threshold())) {
        renew(population, {row, power}, draws, report, worker);
      }
      if (power < 1 && report.moves >= affordable_sweeps(row, report)) {
        trial_ = population.weights;
        report.log_likelihood += trial_.reweight(outcomes_.log_likelihood.data(), 1 - power);
        break;
      }
    }
    const View totals{population.log_likelihoods.data(), 0};
    kernels().combine(totals, 1, {outcomes_.log_likelihood.data(), 0}, 1.0, nullptr, 1,
                      population.size());
  }

  double rows_replayed() const override { return std::numeric_limits<double>::infinity(); }

 private:
  // The prior, times the likelihood of the earlier rows, times a power of this row's.
  struct Target {
    const Row& row;
    double power;
  };

  bool shares_draws() const override { return !filter_->resamples(); }
  // At a threshold of one, no power at all would be bearable.
  double threshold() const { return std::min(settings_.ess_threshold, 0.9); }

  // Reweights by the largest power, up to `rest`, that leaves enough of the particles that survive
  // the row, and returns it.
  double take_bearable_power(Weights& weights, double rest, bool is_last, Report& report) {
    double log_mean = 0;
    const auto size_after = [&](double power) {
      trial_ = weights;
      log_mean = trial_.reweight(outcomes_.log_likelihood.data(), power);
      return trial_.effective_size();
    };
    double power = rest;
    double size = size_after(rest);
    if (!is_last && size < threshold() * weights.size()) {
      const double wanted = std::min(threshold() * weights.size(), 0.9 * size_after(0));
      if (size < wanted) {
        power = weights.bearable_power(outcomes_.log_likelihood.data(), rest, wanted, trial_);
      }
      size = size_after(power);
    }
    report.likelihood_variance += 1 / size - 1 / weights.effective_size();
    std::swap(weights, trial_);
    report.log_likelihood += log_mean;
    report.effective_size = size;
    return power;
  }

  void renew(Population& population, const Target& target, Draws& draws, Report& report,
             const Worker& worker) {
    ++draws.attempt;
    resample(population, draws, worker);
    const int size = population.size();
    if (proposed_.size() == 0) proposed_ = make_population();
    moved_.assign(size, false);
    const auto share_moved = [&] {
      return 1.0 * std::count(moved_.begin(), moved_.end(), true) / size;
    };
    bool gaussian = true;
    for (int sweep = 0; sweep < kMostSweeps && share_moved() < kEnoughMoved; ++sweep) {
      ++draws.attempt;
      cloud_.measure(population.probits, population.weights);
      const Eigen::MatrixXd normals = draw_normals(draws);
      gaussian ? propose_from_gaussian(normals) : propose_from_differences(normals, draws, sweep);
      filter_proposals(population, target.row, draws, worker);
      const double acceptance = accept(population, target, draws, worker);
      ++report.moves;
      report.acceptance += acceptance;
      gaussian = gaussian && acceptance >= kPoorAcceptance;
    }
  }

  Eigen::MatrixXd draw_normals(const Draws& draws) {
    draws.normals(Purpose::kProposal, normals_, normals_.rows(), normals_.columns());
    Eigen::MatrixXd normals(normals_.rows(), normals_.columns());
    for (int k = 0; k < normals_.rows(); ++k) {
      for (int i = 0; i < normals_.columns(); ++i) normals(k, i) = normals_[k][i];
    }
    return normals;
  }

  void propose_from_gaussian(const Eigen::MatrixXd& normals) {
    proposals_ = cloud_.root().lazyProduct(kProposalSpread * normals);
    proposals_.colwise() += cloud_.mean();
    log_corrections_ = (normals.colwise().squaredNorm() -
                        (cloud_.whitened() / kProposalSpread).colwise().squaredNorm()) /
                       2;
  }

  // Differential evolution (ter Braak 2006, doi:10.1007/s11222-006-8769-1). Two particles in one
  // mode give a step of that mode's size, and a whole difference can jump between modes.
  void propose_from_differences(const Eigen::MatrixXd& normals, const Draws& draws, int sweep) {
    const Eigen::MatrixXd& probits = cloud_.probits();
    const int count = normals_.columns();
    const double scale = std::array{1.0, 1 / std::sqrt(cloud_.dimension()), 0.3}[sweep % 3];
    for (int i = 0; i < count; ++i) {
      const auto pick = [&](int k) {
        return static_cast<int>(count * draws.for_slot(i).uniform(Purpose::kProposal, k));
      };
      const auto difference = probits.col(pick(0)) - probits.col(pick(1));
      const auto blur = (0.1 * difference.cwiseAbs()).cwiseProduct(normals.col(i));
      proposals_.col(i) = probits.col(i) + scale * (difference + blur);
    }
    log_corrections_.setZero();
  }

  void filter_proposals(const Population& population, const Row& last, Draws draws,
                        const Worker& worker) {
    proposed_.probits = population.probits;
    cloud_.write(proposals_, proposed_.probits);
    set_parameters(proposed_);
    proposed_outcomes_.begin(population.weights);
    for (int i = 0; i < population.size(); ++i) {
      if (proposals_.col(i) == cloud_.probits().col(i))
        proposed_outcomes_.log_likelihood[i] = kImpossible;
    }
    // Sweeps at different rows must not meet the same numbers.
    if (!shares_draws()) draws.seed += (std::uint64_t{last.index} + 1) * 0x9E3779B97F4A7C15U;
    const Particles particles{
        *proposed_.states, proposed_.parameters, proposed_outcomes_, {draws, shares_draws()}};
    const auto replay = [&] {
      filter_->replay(particles, last, proposed_.log_likelihoods, worker);
    };
    if (!settings_.dispatch) return replay();
    settings_.dispatch({particles, last, proposed_.log_likelihoods}, replay);
  }

  // Returns the share of the proposals that are accepted.
  double accept(Population& population, const Target& target, const Draws& draws,
                const Worker& worker) {
    int accepted = 0;
    for (int i = 0; i < population.size(); ++i) {
      sources_[i] = FilterState::kKept;
      if (!proposed_outcomes_.alive(i)) continue;
      const double log_ratio =
          proposed_.log_likelihoods[i] - population.log_likelihoods[i] +
          target.power * (proposed_outcomes_.log_likelihood[i] - outcomes_.log_likelihood[i]) +
          (cloud_.probits().col(i).squaredNorm() - proposals_.col(i).squaredNorm()) / 2 +
          log_corrections_[i];
      if (!(std::log(draws.for_slot(i).uniform(Purpose::kAcceptance, 0)) < log_ratio)) continue;
      sources_[i] = i;
      outcomes_.copy(i, proposed_outcomes_, i);
      moved_[i] = true;
      ++accepted;
    }
    population.copy(sources_, proposed_, worker);
    return 1.0 * accepted / population.size();
  }

  ProbitCloud cloud_;
  Matrix normals_;
  Eigen::MatrixXd proposals_;
  Eigen::RowVectorXd log_corrections_;  // for proposals that are not symmetric
  Population proposed_;
  Outcomes proposed_outcomes_;
  std::vector<bool> moved_;  // since resampling
  Weights trial_;
};

}  // namespace

std::unique_ptr<ParameterLayer> make_replay_layer(const Model& model, const LayerSettings& settings,
                                                  StateFilter& filter) {
  return std::make_unique<ReplayLayer>(model, settings, filter);
}

}  // namespace nestedsmoother
