// The recursion keeps for ever what it learnt at a centre that it has since left. So while the rows
// are few and the centre still moves, they are fitted again: Fisher scoring over all of them, with
// the steps of Levenberg and Marquardt, finds the mode, and Laplace's approximation about it
// replaces the posterior and the marginal likelihood.

#include "infer/gaussian_layer.h"

namespace nestedsmoother {
namespace {

// The rows grow by at least this factor between refits, which bounds their total cost.
constexpr double kLeastGrowth = 1.2;
// In probits. Over this distance a parameter under a lognormal prior changes by a good part of
// itself.
constexpr double kLargeMove = 0.25;
// In posterior sds: the error that a refit may find, and the step that needs no further pass.
constexpr double kTolerableError = 0.2;
constexpr double kLastStep = 0.5;
constexpr int kMostPasses = 30;
// The square of the sds that the centre may move between refits, for each unknown.
constexpr double kLeastAllowedMove = 0.5;
constexpr double kMostAllowedMove = 100;
// Neighbours that are further off than they should be, by this factor, give poor derivatives.
constexpr double kTooCoarse = 10;

// A climb can end on a minor peak or a saddle. So others start from draws of the prior: at these
// rows if some parameter has hardly been learnt, and at any up to the second if the fit is bad.
constexpr std::uint32_t kFirstSurvey = 8;
constexpr std::uint32_t kLastSurvey = 64;
constexpr double kHardlyLearnt = 0.5;  // the sd of a probit
constexpr int kSurveyClimbs = 4;
constexpr int kMostClimbs = 12;

// The step to the peak of a quadratic, damped until no probit moves by more than the radius.
Eigen::VectorXd damped_step(Eigen::MatrixXd precision, const Eigen::VectorXd& gradient,
                            double radius) {
  for (double damping = 1; std::isfinite(damping); damping *= 2) {
    const Eigen::LLT<Eigen::MatrixXd> root(precision);
    Eigen::VectorXd step = root.solve(gradient);
    if (root.info() == Eigen::Success && step.lpNorm<Eigen::Infinity>() <= radius) return step;
    precision.diagonal().array() += damping;
  }
  return Eigen::VectorXd::Zero(gradient.size());
}

// The square of the step to the peak, in sds.
double squared_step(const Evidence& evidence) {
  return evidence.gradient.dot(evidence.precision.llt().solve(evidence.gradient));
}

}  // namespace

// In posterior sds.
double GaussianLayer::squared_move(const Population& population,
                                   const Eigen::VectorXd& from) const {
  const Eigen::VectorXd step =
      (centre(population) - from).cwiseQuotient(neighbour_steps(population));
  return as_eigen(population.neighbourhood.spread)
      .triangularView<Eigen::Upper>()
      .solve(step)
      .squaredNorm();
}

bool GaussianLayer::survey_is_due(const Population& population, const Row& row) const {
  if (row.index + 1 != kFirstSurvey && row.index + 1 != kLastSurvey) return false;
  return probit_sds(population).maxCoeff() > kHardlyLearnt;
}

bool GaussianLayer::refit_is_due(const Population& population, const Row& row) const {
  const Neighbourhood& posterior = population.neighbourhood;
  const double rows = row.index + 1;
  if (rows > kRefittedRows) return false;
  if (survey_is_due(population, row) || profile_is_due(population, row)) return true;
  if (rows < kLeastGrowth * posterior.refitted_rows) return false;
  const Eigen::Map<const Eigen::VectorXd> refitted(posterior.refitted_probits.data(), dimension());
  return (centre(population) - refitted).lpNorm<Eigen::Infinity>() > kLargeMove ||
         squared_move(population, refitted) > posterior.allowed_move;
}

// Returns whether it has replaced the population. The outcomes are then of its last row.
bool GaussianLayer::refit(Population& population, const Row& last, bool was_lost,
                          const Worker& worker) {
  const auto fits = [](const std::optional<Pass>& pass) {
    return pass && pass->misfit < plausible_misfit(pass->values);
  };
  std::optional<Pass> best = climb(population, last, worker);
  const int least = survey_is_due(population, last) ? kSurveyClimbs : 1;
  const auto goes_on = [&](int climbs) {
    if (climbs < least) return true;
    if (!best) return climbs < kMostClimbs;
    return !fits(best) && last.index < kLastSurvey &&
           climbs < (last.index < kFirstSurvey ? kMostClimbs : 2);
  };
  for (int climbs = 1; goes_on(climbs); ++climbs) {
    Matrix normals(dimension(), 1);
    Draws{settings_.seed, last.index, 0, static_cast<std::uint32_t>(climbs)}.normals(
        Purpose::kProposal, normals, dimension(), 1);
    Population start = population;
    place(start, as_eigen(normals).col(0), neighbour_steps(population));
    std::optional<Pass> other = climb(start, last, worker);
    // A tie, as between mirror images, goes to the peak that it has been on.
    if (other && (!best || other->height() > best->height() + 1)) best = std::move(other);
  }

  Neighbourhood& before = population.neighbourhood;
  before.refitted_rows = last.index + 1;
  std::optional<Profile> marginals;
  if (best && profile_is_due(population, last)) marginals = profile(*best, last, worker);
  // The predictions of the last row are needed only if the recursion has made none.
  if (best && was_lost) best = run_pass(std::move(best->population), last, worker);
  if (!best || !settle(*best)) {
    before.next_profile = std::max(before.next_profile, kLeastGrowth * before.refitted_rows);
    return false;
  }
  if (marginals) adopt(*marginals, best->population, last);
  best->population.neighbourhood.log_evidence += best->population.neighbourhood.missed_evidence;

  // The error grows with the square of the move, so this one shows how far the next may go.
  Neighbourhood& after = best->population.neighbourhood;
  Eigen::Map<Eigen::VectorXd> refitted(after.refitted_probits.data(), dimension());
  const double moved = squared_move(best->population, refitted);
  const double error = std::sqrt(squared_move(best->population, centre(population)));
  after.allowed_move =
      std::clamp(std::max<double>(moved, dimension()) * std::pow(kTolerableError / error, 2),
                 kLeastAllowedMove * dimension(), kMostAllowedMove * dimension());
  after.refitted_rows = before.refitted_rows;
  refitted = centre(best->population);
  population = std::move(best->population);
  return true;
}

// Empty if a filter dies.
std::optional<GaussianLayer::Pass> GaussianLayer::run_pass(Population population, const Row& last,
                                                           const Worker& worker) {
  const bool with_variances = heeds_variances(population);
  const Eigen::MatrixXd zeros = Eigen::MatrixXd::Zero(dimension(), dimension());
  Pass pass{std::move(population), 0, {zeros, zeros.col(0)}, zeros};
  outcomes_.begin(pass.population.weights);
  filter_->start(particles(pass.population), worker);
  pass.population.neighbourhood.sharing = Neighbourhood::kOwnCovariances;
  Row row;
  for (std::uint32_t index = 0; index <= last.index; ++index) {
    worker.stop_if_cancelled();
    last.table->read(static_cast<int>(index), row);
    if (!take_in(pass.population, row, with_variances, index == last.index, worker)) return {};
    if (!row.informative()) continue;
    pass.log_posterior += outcomes_.log_likelihood[0];
    pass.evidence.add(score_.evidence());
    pass.information += score_.information();
    pass.discount += score_.discount();
    pass.misfit += score_.misfit();
    pass.values += length(row.series);
  }
  const Eigen::VectorXd probits = centre(pass.population);
  const Eigen::VectorXd scales = neighbour_steps(pass.population).cwiseInverse();
  pass.log_posterior -= probits.squaredNorm() / 2;
  pass.evidence.gradient = scales.cwiseProduct(pass.evidence.gradient) - probits;
  for (Eigen::MatrixXd* const precision : {&pass.evidence.precision, &pass.information}) {
    *precision = scales.asDiagonal() * *precision * scales.asDiagonal();
    precision->diagonal().array() += 1;
  }
  return pass;
}

std::optional<GaussianLayer::Pass> GaussianLayer::pass_at(const Population& like,
                                                          const Eigen::VectorXd& probits,
                                                          const Eigen::VectorXd& steps,
                                                          const Row& last, const Worker& worker) {
  Population population = like;
  place(population, probits, steps);
  return run_pass(std::move(population), last, worker);
}

// The last pass on the way up from a population's centre.
std::optional<GaussianLayer::Pass> GaussianLayer::climb(const Population& start, const Row& last,
                                                        const Worker& worker) {
  const auto steps_for = [](const Eigen::VectorXd& precisions) -> Eigen::VectorXd {
    constexpr double kShortest = 1e-12;  // probits have no digits below this
    return (kNeighbourStep * precisions.cwiseSqrt().cwiseInverse()).cwiseMax(kShortest);
  };
  const Eigen::MatrixXd root =
      as_eigen(start.neighbourhood.spread)
          .triangularView<Eigen::Upper>()
          .solve(Eigen::MatrixXd(neighbour_steps(start).cwiseInverse().asDiagonal()));
  std::optional<Pass> best =
      pass_at(start, centre(start), steps_for(root.colwise().squaredNorm()), last, worker);
  double radius = 1;
  for (int passes = 1; best && passes < kMostPasses; ++passes) {
    const Eigen::VectorXd steps = steps_for(best->information.diagonal());
    const double coarseness = neighbour_steps(best->population).cwiseQuotient(steps).maxCoeff();
    if (coarseness < kTooCoarse && squared_step(best->evidence) < kLastStep * kLastStep) break;
    const Eigen::VectorXd step = damped_step(best->information, best->evidence.gradient, radius);
    const double expected = step.dot(best->evidence.gradient - best->information * step / 2);
    if (coarseness < kTooCoarse && expected < kLastStep * kLastStep / 20) break;
    std::optional<Pass> next = pass_at(start, centre(best->population) + step, steps, last, worker);
    const double gain = next ? next->height() - best->height() : kImpossible;
    const double reach = step.lpNorm<Eigen::Infinity>();
    // Without the variances the score is not quite the gradient, so small losses are let pass.
    const double slack = heeds_variances(start) ? 0.01 : 1;
    if (gain > -slack) best = std::move(next);
    if (gain < expected / 4 - slack) {
      radius = reach / 3;
    } else if (gain > expected / 2) {
      radius = std::max(radius, 2 * reach);
    }
  }
  return best;
}

// Takes the last step without a pass, and makes the population hold Laplace's approximation.
bool GaussianLayer::settle(Pass& pass) {
  const Eigen::LLT<Eigen::MatrixXd> root(pass.evidence.precision);
  const Eigen::VectorXd step = root.solve(pass.evidence.gradient);
  if (root.info() != Eigen::Success || !step.allFinite()) return false;
  const double square = step.dot(pass.evidence.gradient);
  // A longer step is one that the climb has found not to help.
  const double share = square <= kLastStep * kLastStep ? 1 : 0;
  const Eigen::VectorXd scales = neighbour_steps(pass.population).cwiseInverse();
  Neighbourhood& posterior = pass.population.neighbourhood;
  posterior.log_evidence =
      pass.log_posterior + share * square / 2 - root.matrixLLT().diagonal().array().log().sum();
  auto spread = as_eigen(posterior.spread);
  spread = scales.asDiagonal();
  root.matrixU().solveInPlace<Eigen::OnTheRight>(spread);
  move(pass.population, share * scales.cwiseProduct(step));
  return true;
}

}  // namespace nestedsmoother
