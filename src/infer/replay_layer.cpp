// The SMC sampler as a parameter layer: IBIS, or SMC^2 over a slow particle filter.
#include "infer/parameter_layer.h"
#include "infer/smc_sampler.h"

namespace nestedsmoother {
namespace {

class ReplayLayer : public ParameterLayer {
 public:
  ReplayLayer(const Model& model, const LayerSettings& settings, StateFilter& filter)
      : ParameterLayer(model, settings, filter),
        target_(filter, outcomes_, settings.dispatch),
        sampler_(settings_.priors, settings.particles, settings.ess_threshold, settings.seed) {
    if (!settings.centre.empty()) target_.share_covariances(model, settings.centre);
  }

  void step(Population& population, const Row& row, Report& report, const Worker& worker) override {
    const SamplerState before = population.sampler;
    const Effort handover = row.index == settings_.handover_row && row.index > 0
                                ? take_over(population, row, worker)
                                : Effort{};
    report.log_likelihood = kImpossible;
    if (!handover.is_possible) return;
    filter_row(population, row, report, worker);
    target_.end_at(row, *population.states);
    const Piece piece{row.index, row.index + 1.0};
    const Effort effort =
        sampler_.take_in(population, outcomes_.log_likelihood, piece, target_, worker);
    if (!effort.is_possible) return;
    report.log_likelihood = population.sampler.log_evidence - before.log_evidence;
    report.effective_size = effort.effective_size;
    report.moves = handover.sweeps + effort.sweeps;
    report.acceptance = handover.acceptance + effort.acceptance;
  }

  double rows_replayed() const override { return std::numeric_limits<double>::infinity(); }

 private:
  bool shares_draws() const override { return !filter_->resamples(); }

  // Finds the posterior of the rows before this one.
  Effort take_over(Population& population, const Row& row, const Worker& worker) {
    constexpr double kScouts = 0.1;
    Row last;
    row.table->read(static_cast<int>(row.index) - 1, last);
    target_.end_at(last, *population.states);
    return sampler_.take_over(population, Proposal(settings_.reference).with_scouts(kScouts),
                              {last.index, last.index + 1.0}, target_, worker);
  }

  SeriesTarget target_;
  SmcSampler sampler_;
};

}  // namespace

std::unique_ptr<ParameterLayer> make_replay_layer(const Model& model, const LayerSettings& settings,
                                                  StateFilter& filter) {
  return std::make_unique<ReplayLayer>(model, settings, filter);
}

}  // namespace nestedsmoother
