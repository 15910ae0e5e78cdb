#include "infer/ensemble_layer.h"

namespace nestedsmoother {

EnsembleLayer::EnsembleLayer(const Model& model, const LayerSettings& settings, StateFilter& filter)
    : ParameterLayer(model, settings, filter),
      cloud_(settings.priors),
      centres_(settings.particles),
      offsets_(settings.particles) {}

// The prior's exact mean and covariance. Opposite pairs keep curvature out of the slopes.
void EnsembleLayer::arrange_prior_probits(Population& population) {
  const int pairs = population.size() >= 2 * cloud_.dimension() ? population.size() / 2 : 0;
  Matrix& probits = population.probits;
  for (int k = 0; k < probits.rows() && pairs > 0; ++k) {
    for (int i = pairs; i < population.size(); ++i) {
      probits[k][i] = i < 2 * pairs ? -probits[k][i - pairs] : 0;
    }
  }
  cloud_.measure(probits, population.weights);
  cloud_.write(cloud_.whitened(), probits);
}

void EnsembleLayer::step(Population& population, const Row& row, Report& report,
                         const Worker& worker) {
  report.log_likelihood = predict(population, row, worker);
  if (!std::isfinite(report.log_likelihood)) return;
  report_predictions(population, row, report);
  if (row.informative() && learn(population, row)) follow_probits(population, worker);
  conclude(population, row, worker);
  if (find_living() == kImpossible) {
    report.log_likelihood = kImpossible;
    return;
  }
  report.effective_size = living_.effective_size();
  report.failed = revive(population, worker);
  if (refit_is_due(population, row)) refit(population, row, worker);
}

double EnsembleLayer::predict(Population& population, const Row& row, const Worker& worker) {
  outcomes_.begin(population.weights);
  const bool is_serial = filter_->is_serial();
  is_serial ? filter_->absorb(particles(population), row, worker)
            : filter_->predict(particles(population), row, worker);
  for (;;) {
    const double log_share = find_living();
    if (!row.informative() || log_share == kImpossible) return log_share;
    const double log_likelihood =
        is_serial ? innovation_.weigh_serial(row, outcomes_, living_, settings_.has_unknown_noise)
                  : innovation_.weigh(row, outcomes_, living_);
    if (std::isfinite(log_likelihood)) return log_share + log_likelihood;
    // A particle close to overflow drowns the others' covariances in its rounding errors.
    outcomes_.log_likelihood[widest_living(row)] = kImpossible;
  }
}

void EnsembleLayer::conclude(Population& population, const Row& row, const Worker& worker) {
  filter_->is_serial() ? filter_->summarise(particles(population), worker)
                       : filter_->update(particles(population), row, worker);
}

int EnsembleLayer::widest_living(const Row& row) const {
  int widest = -1;
  double largest = kImpossible;
  for (int i = 0; i < living_.size(); ++i) {
    if (living_[i] == 0) continue;
    double size = 0;
    for (int k = 0; k < length(row.series); ++k)
      size += std::log(outcomes_.predicted_variance[k][i]);
    if (widest >= 0 && size <= largest) continue;
    widest = i;
    largest = size;
  }
  return widest;
}

double EnsembleLayer::find_living() {
  living_.equalise(outcomes_.size());
  return outcomes_.count_dead() == 0 ? 0 : living_.reweight(outcomes_.log_likelihood.data(), 0);
}

void EnsembleLayer::prior_evidence(Evidence& out) const {
  out.precision = cloud_.root().transpose().lazyProduct(cloud_.root());
  out.gradient = -cloud_.root().transpose().lazyProduct(cloud_.mean());
}

// An ensemble's small errors, under chaos or localisation, have a part that all values share, and
// that no number of them averages away. So the layer holds only so much evidence, spread over the
// latest rows, and that grows more slowly than the rows do. The amounts are ones with which
// intervals cover on Lorenz 63, and on Lorenz 96 from 40 states to 20,000.
EnsembleLayer::Discount EnsembleLayer::discount_for(const Row& row) const {
  // At row 200.
  constexpr double kFewestRows = 50;
  constexpr double kMostValues = 32000;
  constexpr double kValuesForEachMember = 1000;
  if (!is_rough()) return {1, 1};
  const double growth = std::pow(std::max<double>(row.index, kFewestRows) / 200, 0.6);
  const double values = std::min(kValuesForEachMember * filter_->ensemble_size(), kMostValues);
  const double rows = filter_->is_serial() ? values / length(row.series) : kFewestRows;
  return {std::min(1.0, rows / kFewestRows), 1 - 1 / (growth * std::max(rows, kFewestRows))};
}

void EnsembleLayer::forget(Evidence& evidence, double kept) {
  evidence.precision *= kept;
  evidence.gradient *= kept;
  prior_evidence(prior_);
  evidence.add(prior_, 1 - kept);
}

// Updates the probits. Returns false if too few particles live to tell slopes from curvature.
bool EnsembleLayer::learn(Population& population, const Row& row) {
  const int dimension = cloud_.dimension();
  const double spare = living_.effective_size() - dimension - 1;
  if (spare < 0.5) return false;
  cloud_.measure(population.probits, living_);
  innovation_.regress(cloud_, living_);
  const double roughness = innovation_.roughness();
  population.linearisation_error += std::sqrt(roughness);

  // Noise in the slopes adds false information, and as much again of real error. That much is
  // forgotten of the likelihood so far, while the prior stays whole.
  const Discount discount = discount_for(row);
  const double trust = discount.power * innovation_.trust();
  const double false_information = trust * roughness / spare;
  const double kept =
      discount.kept / ((1 + 2 * false_information) * settings_.inflation * settings_.inflation);
  posterior_.precision.setIdentity(dimension, dimension);
  posterior_.gradient.setZero(dimension);
  forget(posterior_, kept);

  // Where the predictions are rough, a row at most halves the variance in any direction.
  const double most = std::max(1.0, 1 / roughness);
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> axes(innovation_.evidence().precision);
  for (int k = 0; k < dimension; ++k) {
    const auto direction = axes.eigenvectors().col(k);
    const double information = std::abs(axes.eigenvalues()[k]);
    const double power = std::min(trust, most / information);
    posterior_.precision += power * information * direction.lazyProduct(direction.transpose());
    posterior_.gradient += power * direction.dot(innovation_.evidence().gradient) * direction;
  }
  const Peak peak(posterior_);
  if (!peak.step.allFinite()) return false;
  place(population, peak.shrink, peak.step);
  return true;
}

// Whitened probits u become shrink * u + step.
void EnsembleLayer::place(Population& population, const Eigen::MatrixXd& shrink,
                          const Eigen::VectorXd& step) {
  steps_ = (shrink * cloud_.whitened() - cloud_.whitened()).colwise() + step;
  cloud_.write(cloud_.probits() + cloud_.root() * steps_, population.probits);
  population.set_parameters(settings_.priors);
}

// Each living particle's states move with its last step, by their regression on the probits.
void EnsembleLayer::follow_probits(Population& population, const Worker& worker) {
  FilterState& states = *population.states;
  worker.for_each(population.size(), [&](int slot, const Worker& /*helper*/) {
    Ensemble scratch;
    if (living_[slot] > 0) states.particle(slot, scratch).centre(centres_[slot]);
  });
  // The anomalies of rough ensembles would part, so the particles all go on with those of one.
  const int donor = is_rough() ? living_.first_positive() : FilterState::kKept;
  for (int slot = 0; slot < population.size(); ++slot) {
    sources_[slot] = slot != donor && living_[slot] > 0 ? donor : FilterState::kKept;
  }
  states.copy(sources_, states, worker);
  worker.for_each(population.size(), [&](int slot, const Worker& /*helper*/) {
    if (living_[slot] == 0) return;
    cloud_.response(steps_.col(slot), living_, centres_, offsets_[slot]);
    for (int k = 0; sources_[slot] != FilterState::kKept && k < length(offsets_[slot]); ++k) {
      offsets_[slot][k] += centres_[slot][k] - centres_[donor][k];
    }
    states.shift(slot, offsets_[slot]);
  });
}

// A dead particle takes the states of the nearest living one, and goes half the way to its probits.
// A whole copy would cost the cloud a dimension. Returns how many had died.
int EnsembleLayer::revive(Population& population, const Worker& worker) {
  const int dead = outcomes_.count_dead();
  if (dead == 0) return 0;
  cloud_.measure(population.probits, population.weights);
  for (int i = 0; i < population.size(); ++i) {
    sources_[i] = FilterState::kKept;
    if (living_[i] > 0) continue;
    const auto distance = [&](int j) {
      return (cloud_.whitened().col(i) - cloud_.whitened().col(j)).squaredNorm();
    };
    int donor = -1;
    for (int j = 0; j < population.size(); ++j) {
      if (living_[j] > 0 && (donor < 0 || distance(j) < distance(donor))) donor = j;
    }
    sources_[i] = donor;
    outcomes_.copy(i, outcomes_, donor);
    cloud_.write((cloud_.probits().col(i) + cloud_.probits().col(donor)) / 2,
                 population.probits.at(0, i));
  }
  population.states->copy(sources_, *population.states, worker);
  population.set_parameters(settings_.priors);
  return dead;
}

std::unique_ptr<ParameterLayer> make_ensemble_layer(const Model& model,
                                                    const LayerSettings& settings,
                                                    StateFilter& filter) {
  return std::make_unique<EnsembleLayer>(model, settings, filter);
}

}  // namespace nestedsmoother
