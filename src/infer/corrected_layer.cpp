// The SMC sampler over guided particle filters, which corrects the posterior that a Gaussian filter
// has given.
//
// A filter takes in each row as it comes, with no look ahead, and so gives the filtered states.
// That leaves noise in its likelihood, which it sheds now and then by revisiting its latest rows.
//
// The noise of a run from the first row grows with the rows. So a long stream stops replaying, and
// goes on in constant time and memory for each row.
#include "infer/parameter_layer.h"
#include "infer/smc_sampler.h"

namespace nestedsmoother {
namespace {

class CorrectedLayer : public ParameterLayer {
 public:
  CorrectedLayer(const Model& model, const LayerSettings& settings, StateFilter& filter)
      : ParameterLayer(model, settings, filter),
        is_lone_(unknown_parameters(settings.priors).empty()),
        target_(filter, outcomes_, settings.dispatch),
        sampler_(settings_.priors, settings.particles, settings.ess_threshold, settings.seed) {}

  void step(Population& population, const Row& row, Report& report, const Worker& worker) override {
    const double evidence = population.sampler.log_evidence;
    const double variance = mean_tally(population, &Tally::variance);
    const bool is_due = row.index + 1.0 == settings_.corrected_rows;
    const bool is_replayed = row.index < rows_replayed();
    if (is_lone_ || !is_replayed) renew_old_anchors(population, row);
    outcomes_.begin(population.weights);
    filter_->step(particles(population), row, worker);
    report.is_revised = shed_noise(population, row, is_due, worker);
    report_predictions(population, row, report);

    target_.end_at(row, *population.states);
    const Piece piece{row.index, row.index + 1.0};
    const Effort effort =
        is_replayed
            ? sampler_.correct(population, outcomes_.log_likelihood, approximation_at(row), is_due,
                               piece, target_, worker)
            : sampler_.carry_on(population, outcomes_.log_likelihood, piece, target_, worker);
    report.log_likelihood = kImpossible;
    if (!effort.is_possible) return;
    report.log_likelihood = population.sampler.log_evidence - evidence;
    report.effective_size = effort.effective_size;
    report.moves = effort.sweeps;
    report.acceptance = effort.acceptance;
    outcomes_.likelihood_variance.assign(population.size(),
                                         mean_tally(population, &Tally::variance) - variance);
  }

  double rows_replayed() const override { return is_lone_ ? kRefittedRows : kReplayedRows; }
  int rows_recalled() const override { return kRecalledRows; }

 private:
  static constexpr int kReplayedRows = 16384;
  static constexpr int kRecalledRows = 256;

  const Tally& tally(const Population& population, int slot) {
    return population.states->particle(slot, scratch_).tally;
  }
  double mean_tally(const Population& population, double Tally::*field) {
    double sum = 0;
    for (int slot = 0; slot < population.size(); ++slot) {
      sum += population.weights[slot] * (tally(population, slot).*field);
    }
    return sum;
  }

  void renew_old_anchors(Population& population, const Row& row) {
    for (int slot = 0; slot < population.size(); ++slot) {
      const Ensemble& own = population.states->particle(slot, scratch_);
      if (row.index - own.anchor[0].tally.rows < kRecalledRows) continue;
      Ensemble anchored = own;
      anchored.drop_anchor();
      population.states->restore(slot, anchored);
    }
  }

  // Returns whether it did, and then leaves in the outcomes the whole change of each
  // log-likelihood. It always does before a renewal, so that old and new particles have their
  // anchors at one row.
  bool shed_noise(Population& population, const Row& row, bool is_due, const Worker& worker) {
    if (!filter_->looks_ahead()) return false;
    // The variance that is not worth shedding. Many particles average their noise.
    const double slight = std::min(0.01 * population.size(), 0.2);
    const double settled = mean_tally(population, &Tally::settled_variance);
    const bool is_noisy =
        mean_tally(population, &Tally::variance) > settled + std::max(settled, slight);
    const bool may_renew = is_due || sampler_.would_be_thin(population, outcomes_.log_likelihood);
    if (!is_noisy && !may_renew) return false;
    outcomes_.begin(population.weights);
    // States with little noise remember all the rows, and so must look ahead to them all.
    if (is_lone_ && row.index < kRefittedRows &&
        settled > std::max(4 * mean_tally(population, &Tally::fresh_variance), slight)) {
      PaddedVector earlier(population.size());
      filter_->replay(particles(population), row, earlier, worker);
    } else {
      filter_->revisit(particles(population), row, worker);
    }
    for (int slot = 0; slot < population.size(); ++slot) {
      if (!outcomes_.alive(slot)) continue;
      outcomes_.log_likelihood[slot] =
          tally(population, slot).log_likelihood - population.log_likelihoods[slot];
    }
    outcomes_.drop_non_finite(length(row.series), 0);
    return true;
  }

  const Sample* approximation_at(const Row& row) const {
    const auto later =
        std::partition_point(settings_.approximations.begin(), settings_.approximations.end(),
                             [&](const KeptSample& kept) { return kept.rows <= row.index + 1.0; });
    return later == settings_.approximations.begin() ? nullptr : &std::prev(later)->sample;
  }

  bool is_lone_;  // nothing is unknown
  SeriesTarget target_;
  SmcSampler sampler_;
  Ensemble scratch_;
};

}  // namespace

std::unique_ptr<ParameterLayer> make_corrected_layer(const Model& model,
                                                     const LayerSettings& settings,
                                                     StateFilter& filter) {
  return std::make_unique<CorrectedLayer>(model, settings, filter);
}

}  // namespace nestedsmoother
