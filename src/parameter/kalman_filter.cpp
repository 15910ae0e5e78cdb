#include "parameter/kalman_filter.h"

namespace nestedsmoother {

KalmanFilter::KalmanFilter(const Model& model, const Settings& settings, int workers)
    : ParameterFilter(model, settings, workers),
      cloud_(settings.priors),
      covariances_(settings.particles),
      centres_(settings.particles),
      offsets_(workers) {}

// The prior's exact mean and covariance. Opposite pairs keep curvature out of the slopes.
void KalmanFilter::arrange_prior_scores(Population& population) {
  const int pairs = population.size() >= 2 * cloud_.dimension() ? population.size() / 2 : 0;
  std::vector<Particle>& particles = population.particles;
  for (int i = pairs; i < population.size() && pairs > 0; ++i) {
    for (int k = 0; k < length(particles[i].scores); ++k) {
      particles[i].scores[k] = i < 2 * pairs ? -particles[i - pairs].scores[k] : 0;
    }
  }
  cloud_.measure(population, population.weights);
  for (int i = 0; i < population.size(); ++i) cloud_.write(cloud_.whitened().col(i), particles[i]);
}

void KalmanFilter::step(Population& population, const Row& row, Report& report,
                        const Worker& worker) {
  report.log_likelihood = predict(population, row, worker);
  if (!std::isfinite(report.log_likelihood)) return;
  report_outcomes(population.weights, report);
  const bool moved = row.informative() && learn(population);
  worker.for_each(population.size(), [&](int i, const Worker& helper) {
    if (moved && living_[i] > 0) follow_scores(population.particles[i], i, helper);
    slow_->conclude(passage(population, i, row, helper));
  });
  if (find_living() == kImpossible) {
    report.log_likelihood = kImpossible;
    return;
  }
  report.effective_size = living_.effective_size();
  report.failed = revive(population);
  if (refit_is_due(population, row)) refit(population, row, worker);
}

Passage KalmanFilter::passage(Population& population, int slot, const Row& row,
                              const Worker& worker) {
  Particle& particle = population.particles[slot];
  return {particle.ensemble, row,   particle.parameters.data(), draws_for(row),
          outcomes_[slot],   worker};
}

double KalmanFilter::predict(Population& population, const Row& row, const Worker& worker) {
  worker.for_each(population.size(), [&](int i, const Worker& helper) {
    slow_->predict(passage(population, i, row, helper), covariances_[i]);
    if (outcomes_[i].alive()) population.particles[i].ensemble.centre(centres_[i]);
  });
  for (;;) {
    const double log_share = find_living();
    if (!row.informative() || log_share == kImpossible) return log_share;
    const double log_likelihood =
        innovation_.weigh(row, {living_, gather_means(row), covariances_});
    if (std::isfinite(log_likelihood)) return log_share + log_likelihood;
    // A particle close to overflow drowns the others' covariances in its rounding errors.
    outcomes_[widest_living()].log_likelihood = kImpossible;
  }
}

int KalmanFilter::widest_living() const {
  int widest = -1;
  double largest = kImpossible;
  for (int i = 0; i < living_.size(); ++i) {
    if (living_[i] == 0) continue;
    double size = 0;
    for (const double variance : outcomes_[i].predicted_variance) size += std::log(variance);
    if (widest >= 0 && size <= largest) continue;
    widest = i;
    largest = size;
  }
  return widest;
}

const Matrix& KalmanFilter::gather_means(const Row& row) {
  means_.reset(length(row.series), living_.size());
  for (int i = 0; i < living_.size(); ++i) {
    if (living_[i] == 0) continue;
    copy_block(means_.at(0, i), as_column(outcomes_[i].predicted_mean.data()), means_.rows(), 1);
  }
  return means_;
}

double KalmanFilter::find_living() {
  for (int i = 0; i < length(outcomes_); ++i)
    increments_[i] = outcomes_[i].alive() ? 0 : kImpossible;
  living_.equalise(length(outcomes_));
  const bool all = std::count(increments_.begin(), increments_.end(), 0.0) == living_.size();
  return all ? 0 : living_.reweight(increments_.data());
}

void KalmanFilter::prior_evidence(Evidence& out) const {
  out.precision = cloud_.root().transpose().lazyProduct(cloud_.root());
  out.pull = -cloud_.root().transpose().lazyProduct(cloud_.mean());
}

// Updates the scores. Returns false if too few particles live to tell slopes from curvature.
bool KalmanFilter::learn(Population& population) {
  const int dimension = cloud_.dimension();
  const double spare = living_.effective_size() - dimension - 1;
  if (spare < 0.5) return false;
  cloud_.measure(population, living_);
  innovation_.regress(cloud_, living_);
  const double roughness = innovation_.roughness();
  population.plane_errors += std::sqrt(roughness);

  // Noise in the slopes adds false information, and as much again of real error. That much is
  // forgotten of the likelihood so far, while the prior stays whole.
  const double false_information = innovation_.trust() * roughness / spare;
  const double kept = 1 / ((1 + 2 * false_information) * settings_.inflation * settings_.inflation);
  posterior_.precision.setIdentity(dimension, dimension);
  posterior_.precision *= kept;
  posterior_.pull.setZero(dimension);
  prior_evidence(prior_);
  posterior_.add(prior_, 1 - kept);

  // Where the predictions are rough, a row at most halves the variance in any direction.
  const double most = std::max(1.0, 1 / roughness);
  eigen_.compute(innovation_.evidence().precision);
  for (int k = 0; k < dimension; ++k) {
    const auto direction = eigen_.eigenvectors().col(k);
    const double information = std::abs(eigen_.eigenvalues()[k]);
    const double power = std::min(innovation_.trust(), most / information);
    posterior_.precision += power * information * direction.lazyProduct(direction.transpose());
    posterior_.pull += power * direction.dot(innovation_.evidence().pull) * direction;
  }
  eigen_.compute(posterior_.precision);
  const Eigen::MatrixXd shrink = eigen_.operatorInverseSqrt();
  const Eigen::VectorXd step = shrink * (shrink * posterior_.pull);
  if (!step.allFinite()) return false;
  place(population, shrink, step);
  return true;
}

// Whitened scores u become shrink * u + step.
void KalmanFilter::place(Population& population, const Eigen::MatrixXd& shrink,
                         const Eigen::VectorXd& step) {
  steps_ = (shrink * cloud_.whitened() - cloud_.whitened()).colwise() + step;
  const Eigen::MatrixXd scores = cloud_.scores() + cloud_.root() * steps_;
  for (int i = 0; i < population.size(); ++i) {
    cloud_.write(scores.col(i), population.particles[i]);
    set_parameters(population.particles[i]);
  }
}

void KalmanFilter::follow_scores(Particle& particle, int slot, const Worker& worker) {
  cloud_.response(steps_.col(slot), living_, centres_, offsets_[worker]);
  particle.ensemble.translate(offsets_[worker]);
}

// A dead particle takes the states of the nearest living one, and goes half the way to its scores.
// A whole copy would cost the cloud a dimension. Returns how many had died.
int KalmanFilter::revive(Population& population) {
  const int dead =
      static_cast<int>(std::count(increments_.begin(), increments_.end(), kImpossible));
  if (dead > 0) cloud_.measure(population, population.weights);
  for (int i = 0; i < population.size() && dead > 0; ++i) {
    if (living_[i] > 0) continue;
    const auto distance = [&](int j) {
      return (cloud_.whitened().col(i) - cloud_.whitened().col(j)).squaredNorm();
    };
    int donor = -1;
    for (int j = 0; j < population.size(); ++j) {
      if (living_[j] > 0 && (donor < 0 || distance(j) < distance(donor))) donor = j;
    }
    Particle& particle = population.particles[i];
    particle.ensemble = population.particles[donor].ensemble;
    outcomes_[i] = outcomes_[donor];
    cloud_.write((cloud_.scores().col(i) + cloud_.scores().col(donor)) / 2, particle);
    set_parameters(particle);
  }
  return dead;
}

std::unique_ptr<ParameterFilter> make_kalman_filter(const Model& model, const Settings& settings,
                                                    int workers) {
  return std::make_unique<KalmanFilter>(model, settings, workers);
}

}  // namespace nestedsmoother
