// While the cloud is wide, linear regressions of its predictions are wrong, and a Kalman filter
// would keep those errors for ever. So the first rows are fitted again, by Gauss-Newton steps with
// a cloud that narrows until it is smooth. The cloud then takes the posterior's size.

#include "infer/ensemble_layer.h"

namespace nestedsmoother {

bool EnsembleLayer::refit_is_due(const Population& population, const Row& row) const {
  // Predictions that are rough do not get smoother in a narrow cloud.
  if (!filter_->is_smooth()) return false;
  const std::uint32_t rows = row.index + 1;
  // A layer that forgets loses its early errors anyway. And under chaos, a narrow cloud that is
  // held through many rows can settle on a bump of the likelihood.
  constexpr double kFaded = 0.1;
  if (std::pow(discount_for(row).kept, rows) < kFaded) return false;
  const bool doubled = (rows & (rows - 1)) == 0;
  // The regressions' errors may all point one way, while the posterior sd falls as the root of the
  // rows.
  const double bias = population.linearisation_error / std::sqrt(rows);
  return rows <= kRefittedRows && (rows <= 8 || rows == 12 || doubled) && bias > kTolerableBias;
}

void EnsembleLayer::refit(Population& population, const Row& last, const Worker& worker) {
  Outcomes outcomes = outcomes_;
  Population trial = population;
  if (!iterate_passes(trial, last, worker)) return std::swap(outcomes_, outcomes);
  std::swap(population, trial);
  population.linearisation_error = 0;
}

// Returns false if a particle dies.
bool EnsembleLayer::run_pass(Population& population, const Row& last, Pass& pass,
                             const Worker& worker) {
  cloud_.measure(population.probits, population.weights);
  pass = {};
  prior_evidence(pass.evidence);
  outcomes_.begin(population.weights);
  filter_->start(particles(population), worker);
  Row row;
  for (int index = 0; index <= static_cast<int>(last.index); ++index) {
    last.table->read(index, row);
    if (!std::isfinite(predict(population, row, worker)) || find_living() < 0) return false;
    if (row.informative()) {
      innovation_.regress(cloud_, living_);
      const Discount discount = discount_for(row);
      forget(pass.evidence, discount.kept);
      pass.evidence.add(innovation_.evidence(), discount.power * innovation_.trust());
      pass.roughness = std::max(pass.roughness, innovation_.roughness());
      pass.misfit += innovation_.misfit();
      pass.values += length(row.series);
    }
    conclude(population, row, worker);
    if (find_living() < 0) return false;
  }
  return pass.evidence.gradient.allFinite();
}

// Returns whether it found parameters that fit the data.
bool EnsembleLayer::iterate_passes(Population& population, const Row& last, const Worker& worker) {
  const int dimension = cloud_.dimension();
  const int passes = std::clamp(150 / static_cast<int>(last.index + 1), 5, 30);
  Pass pass;
  for (int k = 0; k < passes; ++k) {
    if (!run_pass(population, last, pass, worker)) {
      place(population, Eigen::MatrixXd::Identity(dimension, dimension) / 2,
            Eigen::VectorXd::Zero(dimension));
      continue;
    }
    const Peak peak(pass.evidence);
    if (!peak.step.allFinite()) return false;
    const bool smooth = pass.roughness < kRough;
    if (smooth && peak.step_in_sds.norm() < 1) {
      return pass.misfit < plausible_misfit(pass.values) && settle(population, peak, worker);
    }
    step_within_reach(population, peak, smooth);
  }
  return false;
}

// The cloud is a trust region: the step stays near it, and it narrows only once it has arrived.
void EnsembleLayer::step_within_reach(Population& population, const Peak& peak, bool smooth) {
  constexpr double kReach = 3;  // in the cloud's sds
  const double share = std::min(1.0, kReach / peak.step.norm());
  Eigen::VectorXd scales = peak.axes.eigenvalues().cwiseSqrt().cwiseInverse();
  if (share < 1) {
    scales.fill(smooth ? 2 : 1);
  } else {
    scales = scales.cwiseMax(0.25).cwiseMin(smooth ? 1 : 0.7);
  }
  const Eigen::MatrixXd& axes = peak.axes.eigenvectors();
  place(population, axes * scales.asDiagonal() * axes.transpose(), share * peak.step);
}

// Moves the cloud, with its states, onto the posterior. Returns whether every particle lives.
bool EnsembleLayer::settle(Population& population, const Peak& peak, const Worker& worker) {
  place(population, peak.shrink, peak.step);
  follow_probits(population, worker);
  filter_->summarise(particles(population), worker);
  return find_living() == 0;
}

}  // namespace nestedsmoother
