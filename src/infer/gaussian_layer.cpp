#include "infer/gaussian_layer.h"

#include "filter/shared_covariance.h"

namespace nestedsmoother {
namespace {

// Variances cost a covariance for each neighbour. Unless they are known to matter, they get a trial
// of a few rows, at rows that grow by this factor.
constexpr std::uint32_t kFirstTrial = 4;
constexpr std::uint32_t kTrialGrowth = 8;
constexpr std::uint32_t kTrialRows = 3;

// How much they must add to the information, in some direction, to matter from then on. Those of a
// linear model are exact. Otherwise their errors can cost more than a small share gains: on Lorenz
// 96 seen every 50 steps, they add a fifth and move the estimates by over an sd.
// An unknown noise is learnt from the variances, and must not be credited with what another
// parameter does to them.
double share_that_matters(const Model& model, bool has_unknown_noise) {
  return model.is_linear() ? 0.001 : has_unknown_noise ? 0.02 : 2;
}

// How many rows of a trial are left, with this one.
std::uint32_t trial_rows_left(const Row& row) {
  std::uint64_t first = kFirstTrial;
  while (first * kTrialGrowth <= row.index) first *= kTrialGrowth;
  return row.index >= first && row.index < first + kTrialRows ? first + kTrialRows - row.index : 0;
}

}  // namespace

GaussianLayer::GaussianLayer(const Model& model, const LayerSettings& settings, StateFilter& filter)
    : ParameterLayer(model, settings, filter),
      unknown_(unknown_parameters(settings.priors)),
      centres_(settings.particles) {}

Population GaussianLayer::make_population() const {
  Population population = ParameterLayer::make_population();
  population.neighbourhood = Neighbourhood(dimension());
  return population;
}

void GaussianLayer::arrange_prior_probits(Population& population) {
  population.probits.fill(0);
  place(population, Eigen::VectorXd::Zero(dimension()),
        Eigen::VectorXd::Constant(dimension(), kNeighbourStep));
  as_eigen(population.neighbourhood.spread).diagonal().fill(1 / kNeighbourStep);
}

Eigen::VectorXd GaussianLayer::centre(const Population& population) const {
  Eigen::VectorXd probits(dimension());
  for (int k = 0; k < dimension(); ++k) probits[k] = population.probits[unknown_[k]][0];
  return probits;
}

Eigen::VectorXd GaussianLayer::neighbour_steps(const Population& population) const {
  Eigen::VectorXd steps(dimension());
  for (int k = 0; k < dimension(); ++k) {
    const double* const probits = population.probits[unknown_[k]];
    steps[k] = probits[k + 1] - probits[0];
  }
  return steps;
}

Eigen::VectorXd GaussianLayer::probit_sds(const Population& population) const {
  const auto spread = as_eigen(population.neighbourhood.spread);
  return spread.rowwise().norm().cwiseProduct(neighbour_steps(population));
}

void GaussianLayer::place(Population& population, const Eigen::VectorXd& probits,
                          const Eigen::VectorXd& steps) const {
  for (int k = 0; k < dimension(); ++k) {
    double* const row = population.probits[unknown_[k]];
    std::fill_n(row, population.size(), probits[k]);
    row[k + 1] += steps[k];
  }
  population.set_parameters(settings_.priors);
}

void GaussianLayer::step(Population& population, const Row& row, Report& report,
                         const Worker& worker) {
  const double log_evidence = population.neighbourhood.log_evidence;
  // With an unknown noise, the variances are heeded until a trial clears them.
  const bool is_on_trial = trial_rows_left(row) > 0 && filter_->shared_covariance() != nullptr &&
                           (settings_.has_unknown_noise || !heeds_variances(population));
  const bool with_variances = is_on_trial || heeds_variances(population);
  const bool lives = take_in(population, row, with_variances, true, worker);
  if (lives) {
    report_predictions(population, row, report);
    population.neighbourhood.log_evidence += outcomes_.log_likelihood[0];
    if (row.informative()) learn(population);
    if (is_on_trial) try_variances(population, row);
    if (refit_is_due(population, row)) refit(population, row, false, worker);
  } else if (row.index < kRefittedRows && refit(population, row, true, worker)) {
    report_predictions(population, row, report);
    report.failed = population.size();
  } else {
    report.log_likelihood = kImpossible;
    return;
  }
  outcomes_.begin(population.weights);
  filter_->summarise(particles(population), worker.alone());
  report.effective_size = population.size();
  report.log_likelihood = outcomes_.count_dead() > 0
                              ? kImpossible
                              : population.neighbourhood.log_evidence - log_evidence;
}

bool GaussianLayer::heeds_variances(const Population& population) const {
  const double share = population.neighbourhood.variance_share;
  return filter_->shared_covariance() == nullptr || (settings_.has_unknown_noise && share == 0) ||
         share >= share_that_matters(*model_, settings_.has_unknown_noise);
}

bool GaussianLayer::take_in(Population& population, const Row& row, bool with_variances,
                            bool with_forecast, const Worker& worker) {
  double& sharing = population.neighbourhood.sharing;
  outcomes_.begin(population.weights);
  if (with_variances) {
    if (sharing == Neighbourhood::kShared)
      filter_->shared_covariance()->hand_out(particles(population));
    filter_->absorb(particles(population), row, worker);
  } else {
    filter_->shared_covariance()->absorb(particles(population), row, with_forecast, worker);
  }
  sharing = !with_variances               ? Neighbourhood::kShared
            : heeds_variances(population) ? Neighbourhood::kOwnCovariances
                                          : Neighbourhood::kSharedButOnTrial;
  if (outcomes_.count_dead() > 0) return false;
  if (!row.informative()) return true;
  with_variances ? score_.of_moments(row, outcomes_) : score_.of_innovations(row, outcomes_);
  if (model_->has_laws()) score_.of_laws(outcomes_);
  if (!heeds_variances(population) && !model_->is_linear() && !settings_.has_unknown_noise)
    score_.discount_outlier();
  return score_.evidence().gradient.allFinite() && score_.information().allFinite();
}

// Asks what this row's variances would have added if every row had been like it. The trial's least
// answer counts, since under chaos a single row can give any.
void GaussianLayer::try_variances(Population& population, const Row& row) {
  Neighbourhood& posterior = population.neighbourhood;
  double& least = posterior.trial_share;
  if (trial_rows_left(row) == kTrialRows) least = 0;
  if (row.informative()) {
    Eigen::MatrixXd spread = as_eigen(posterior.spread);
    for (int k = 0; k < dimension(); ++k) {
      if (filter_->shared_covariance()->keeps_own(population.parameters, k + 1))
        spread.row(k).setZero();
    }
    const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> shares(
        spread.transpose() * score_.variance_information() * spread, Eigen::EigenvaluesOnly);
    // Zero stands for no answer.
    const double share = std::max((row.index + 1.0) * shares.eigenvalues().maxCoeff(), 1e-300);
    least = least > 0 ? std::min(least, share) : share;
  }
  if (trial_rows_left(row) > 1) return;
  const bool were_heeded = heeds_variances(population);
  posterior.variance_share = least;
  // The rows before may have said as much.
  if (heeds_variances(population) && !were_heeded) posterior.allowed_move = -1;
}

// A square-root update, in units in which the posterior before the row is standard normal.
void GaussianLayer::learn(Population& population) {
  Neighbourhood& posterior = population.neighbourhood;
  auto spread = as_eigen(posterior.spread);
  const Eigen::VectorXd gradient = spread.transpose() * score_.evidence().gradient;
  Eigen::MatrixXd precision = spread.transpose() * score_.evidence().precision * spread;
  precision.diagonal().array() += 1;
  const Eigen::LLT<Eigen::MatrixXd> root(precision);
  const Eigen::VectorXd step = root.solve(gradient);
  if (root.info() != Eigen::Success || !step.allFinite()) {
    posterior.allowed_move = -1;
    return;
  }
  // Only an outlier asks for a step that the posterior so far all but rules out.
  const double share = std::min(1.0, std::sqrt(plausible_misfit(dimension())) / step.norm());
  posterior.log_evidence += share * (1 - share / 2) * gradient.dot(step) -
                            root.matrixLLT().diagonal().array().log().sum();
  move(population, spread * (share * step));
  root.matrixU().solveInPlace<Eigen::OnTheRight>(spread);
}

// The step is in neighbours. The covariances stay, and catch up as the filter forgets.
void GaussianLayer::move(Population& population, const Eigen::VectorXd& step) {
  FilterState& states = *population.states;
  for (int slot = 0; slot < population.size(); ++slot) {
    states.particle(slot, particle_).centre(centres_[slot]);
  }
  extrapolate(centres_, step.data(), offsets_);
  for (int slot = 0; slot < population.size(); ++slot) states.shift(slot, offsets_);
  const Eigen::VectorXd steps = neighbour_steps(population);
  place(population, centre(population) + steps.cwiseProduct(step), steps);
}

std::unique_ptr<ParameterLayer> make_gaussian_layer(const Model& model,
                                                    const LayerSettings& settings,
                                                    StateFilter& filter) {
  return std::make_unique<GaussianLayer>(model, settings, filter);
}

}  // namespace nestedsmoother
