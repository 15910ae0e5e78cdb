#include "solver/homogenised_error.h"

#include <numeric>
#include <utility>

namespace nestedsmoother {
namespace {

// A nonlinear state's last value is drawn as if it had all but forgotten its first.
constexpr double kScalesToForget = 5;
// A step of so many time scales keeps the skew of a kick.
constexpr double kScalesThatResolve = 0.5;
// In sds. A truncated sum of modes is wrong beyond the first. A whole one loses its digits where
// its highest mode passes the second.
constexpr double kReachOfTruncation = 5.5;
constexpr double kLargestMode = 1e8;

double largest_alive(const Lanes& values, const LaneFlags& is_alive) {
  return is_alive.select(values, 0).maxCoeff();
}

// A noise has its mean variance once the fast state's first value no longer shows in that, and once
// the excess kurtosis, which is six times the `variation` over the time scales, is slight.
Lanes scales_to_mix(const Lanes& variation, const Stepping& stepping) {
  return (variation.sqrt() / stepping.variance_tolerance)
      .max(6 * variation / std::sqrt(stepping.variance_tolerance));
}

// A resolved step spans about a quarter of a time scale, and this is three of them for the cheapest
// averaged step. A law that must be found on a grid for every member costs thousands.
double find_least_scales(const AveragingPlan& plan) {
  const bool is_linear = std::all_of(plan.states.begin(), plan.states.end(),
                                     [](const AveragedState& own) { return own.is_linear; });
  const double laws = plan.has_steady_laws ? 1 : is_linear ? 3 : 300;
  const double nodes =
      plan.is_steady ? 0 : plan.curved_points / 2.0 + length(plan.rows) * plan.points / 8.0;
  return 0.75 * laws * (1 + plan.products / 8.0 + nodes);
}

}  // namespace

HomogenisedError::HomogenisedError(Solver& solver)
    : solver_(&solver),
      model_(&solver.evaluator().model()),
      plan_(&model_->averaging),
      scheme_(&solver.homogenised_scheme()),
      least_scales_(find_least_scales(*plan_)) {
  modes_.reshape(plan_->modes);
}

bool HomogenisedError::may_pay(ConstView states, int members, Moment moment, double time_left) {
  const Equation& drift = model_->scales.front().drift;
  slopes_.reshape(length(drift.pattern), members);
  solver_->evaluator().differentiate(drift, slopes_, states, members, moment);
  std::vector<double> rates(drift.outputs);
  for (int k = 0; k < length(drift.pattern); ++k) {
    const auto [row, column] = drift.pattern[k];
    for (int j = 0; row == column && j < members; ++j)
      rates[row] = std::max(rates[row], std::abs(slopes_[k][j]));
  }
  double averaged = 0;
  for (const AveragedState& own : plan_->states)
    averaged = std::max(averaged, std::exchange(rates[own.state], 0));
  // No step is longer than the time scale of a fast state that is left.
  const double longest = std::min(time_left, 1 / *std::max_element(rates.begin(), rates.end()));
  return averaged * longest > least_scales_;
}

void HomogenisedError::limit(StepLimits& limits, ConstView states, int members, Moment moment,
                             double gap) {
  Homogeniser& homogeniser = scheme_->homogeniser();
  homogeniser.expand(states, members, moment);
  const FastLaws& laws = homogeniser.laws();
  homogeniser.find_own_variances(variances_, states, members, moment, 1);
  homogeniser.add_variances(variances_, members);
  probe_columns(alive_, states, model_->states(), members);
  const bool is_mixed = !plan_->mixed_outputs.empty();
  double fastest = 0;
  for (int j = 0; j < members; j += kLanes) {
    const int at = laws.column(j);
    const LaneFlags is_alive =
        lanes_at(alive_[0] + j) == 0 && Lanes::LinSpaced(j, j + kLanes - 1) < members;
    const Lanes to_mix =
        is_mixed ? scales_to_mix(homogeniser.noise_variation(j), model_->stepping) : Lanes::Zero();
    for (const Cluster& cluster : plan_->clusters) {
      const double reach =
          cluster.is_truncated ? kReachOfTruncation : std::pow(kLargestMode, 1.0 / cluster.degree);
      for (const int place : cluster.states) {
        const AveragedState& own = plan_->states[place];
        if ((is_alive && !laws.covers(place, lanes_at(states[own.state] + j),
                                      std::max(reach, kReachOfTruncation), at))
                .any()) {
          limits.longest = 0;
          return;
        }
        const Lanes rate = laws.rate(place, 1, at);
        fastest = std::max(fastest, largest_alive(rate, is_alive));
        if (is_mixed)
          limits.shortest = std::max(limits.shortest, largest_alive(to_mix / rate, is_alive));
        if (!own.is_linear)
          limits.shortest =
              std::max(limits.shortest, largest_alive(kScalesToForget / rate, is_alive));
      }
      if (cluster.degree > 1) limit_by_modes(limits, cluster, states, j, is_alive, gap);
    }
  }
  if (fastest > 0) limits.shortest = std::max(limits.shortest, least_scales_ / fastest);
}

// A kick is drawn from a normal law, while the integral of a mode that is not normal has a skew of
// about 6 / sqrt(its time scales in the gap). And the last modes of a truncated sum show what it
// lacks.
void HomogenisedError::limit_by_modes(StepLimits& limits, const Cluster& cluster, ConstView states,
                                      int member, const LaneFlags& is_alive, double gap) const {
  const Homogeniser& homogeniser = scheme_->homogeniser();
  const FastLaws& laws = homogeniser.laws();
  const Stepping& stepping = model_->stepping;
  const int at = laws.column(member);
  const bool is_linear = plan_->states[cluster.states.front()].is_linear;
  for (int row = 0; row < length(cluster.rows); ++row) {
    Lanes third_moment = Lanes::Zero();
    Lanes last_variance = Lanes::Zero();
    Lanes even_squares = Lanes::Constant(1e-300);
    Lanes last_squares = Lanes::Zero();
    for (int mode = 0; mode < length(cluster.modes); ++mode) {
      const int order = std::accumulate(cluster.modes[mode].begin(), cluster.modes[mode].end(), 0);
      const Lanes scales = laws.rate(cluster, mode, at) * gap;
      const Lanes squared = homogeniser.coefficient(cluster.term(row, mode), member).square();
      const Lanes variance = 2 * squared * square(gap) / scales;
      if (order > 1 || !is_linear) third_moment += 6 * variance * (variance / scales).sqrt();
      if (order >= cluster.degree - 1) last_variance += variance;
      if (order % 2 == 0) even_squares += squared;
      if (order == cluster.degree) last_squares += squared;
    }
    const Lanes variance = gap * lanes_at(variances_[cluster.rows[row]] + member);
    const Lanes slack = stepping.tolerance * lanes_at(states[cluster.rows[row]] + member).abs();
    // The skew moves a 2.5% quantile by half of itself, in sds.
    const LaneFlags is_skewed =
        third_moment >
        variance * (std::sqrt(stepping.variance_tolerance) * variance.sqrt() + 2 * slack);
    const double rate = largest_alive(laws.rate(cluster, 0, at), is_alive && is_skewed);
    if (rate > 0) limits.longest = std::min(limits.longest, kScalesThatResolve / rate);
    // A Gaussian quadrature's mean misses a mode of twice the last one's order, whose coefficient
    // has fallen as far again.
    LaneFlags is_rough =
        last_variance > stepping.variance_tolerance / 4 * variance + slack.square();
    if (!cluster.has_even_nodes()) {
      is_rough = is_rough || gap * last_squares / even_squares.sqrt() >
                                 stepping.variance_tolerance * variance.sqrt() + slack;
    }
    if (cluster.is_truncated && (is_alive && is_rough).any()) limits.longest = 0;
  }
}

void HomogenisedError::describe(Kick& kick, ConstView states, int members, Moment moment,
                                double duration) {
  Homogeniser& homogeniser = scheme_->homogeniser();
  homogeniser.expand(states, members, moment);
  const FastLaws& laws = homogeniser.laws();
  homogeniser.find_own_variances(kick.sds, states, members, moment, duration);
  kick.means.reset(model_->states(), members);
  for (int j = 0; j < members; j += kLanes) {
    const int at = laws.column(j);
    for (int place = 0; place < length(plan_->states); ++place) {
      laws.modes(modes_, place, lanes_at(states[plan_->states[place].state] + j), at);
    }
    for (const Cluster& cluster : plan_->clusters) {
      for (int mode = 0; mode < length(cluster.modes); ++mode) {
        const Lanes rate = laws.rate(cluster, mode, at);
        const Relaxation relaxation(rate * duration);
        const Lanes mean = duration * relaxation.mean_left * laws.product(cluster, mode, modes_);
        const Lanes variance = 2 * duration * relaxation.after_one() / rate;
        for (int row = 0; row < length(cluster.rows); ++row) {
          const auto coefficient = homogeniser.coefficient(cluster.term(row, mode), j);
          lanes_at(kick.means[cluster.rows[row]] + j) += coefficient * mean;
          lanes_at(kick.sds[cluster.rows[row]] + j) += coefficient.square() * variance;
        }
      }
    }
    for (int i = 0; i < model_->states(); ++i)
      lanes_at(kick.sds[i] + j) = lanes_at(kick.sds[i] + j).sqrt();
  }
}

// As StepError::measure_rates(), but by passing the kick twice through the averaged drift. What
// the fast states bring with them acts at the start of the step, and not in its middle.
void HomogenisedError::measure_rates(ConstView states, int members, const Step& step,
                                     double* errors) {
  const int size = model_->states();
  const Moment middle = step.at(0.5);
  auto& [usual, once, twice] = drifts_;
  scheme_->mean_drift().evaluate(once, kicked_, members, middle);
  probe_ = kicked_;
  combine(probe_, 1, once, step.length, size, members);
  combine(probe_, 1, usual, -step.length, size, members);
  scheme_->mean_drift().evaluate(twice, probe_, members, middle);
  const double allowed = model_->stepping.variance_tolerance;
  for (int i = 0; i < size; ++i) {
    for (int j = 0; j < members; ++j) {
      const double sd = usual_.sds[i][j];
      if (!(sd > 0)) continue;
      const double mean = std::abs(usual_.means[i][j]);
      const double squared_scales = step.length * std::abs(twice[i][j] - once[i][j]) /
                                    (sd + mean + std::abs(probe_[i][j] - kicked_[i][j]));
      const double weight =
          square(mean / (4 * (sd + model_->stepping.tolerance * std::abs(states[i][j]))));
      const double error = square(squared_scales / allowed * std::max(weight, 1.0 / 6));
      if (error < 1e100) errors[j] = std::max(errors[j], error);
    }
  }
}

// The largest squared change from the usual kick to the other, in its sds: see
// StepError::compare_noise().
double HomogenisedError::compare(ConstView states, int members, bool with_sds) const {
  const Stepping& stepping = model_->stepping;
  double largest = 0;
  for (int i = 0; i < model_->states(); ++i) {
    double change = 0;
    double size = 0;
    for (int j = 0; j < members; ++j) {
      if (alive_[0][j] != 0) continue;
      const double own = (square(other_.sds[i][j]) + square(usual_.sds[i][j])) / 2;
      // A fast state that has no stationary law there leaves no number.
      if (!std::isfinite(own)) return 1;
      change += square(other_.means[i][j] - usual_.means[i][j]);
      if (with_sds) change += square(other_.sds[i][j] - usual_.sds[i][j]);
      size += own + square(stepping.tolerance * states[i][j]) / stepping.variance_tolerance;
    }
    if (size > 0) largest = std::max(largest, change / size);
  }
  return largest;
}

double HomogenisedError::measure(const Trial& trial) {
  const auto& [states, ends, members, step, gap, time_after, brief, errors] = trial;
  const int size = model_->states();
  const bool may_change = !plan_->is_steady || !model_->diffusion.steady;
  probe_columns(alive_, states, size, members);
  describe(usual_, states, members, step.at(0), step.length);
  scheme_->mean_drift().evaluate(drifts_[0], states, members, step.at(0.5));
  double by_kicks = 0;
  for (const double sign : {1.0, -1.0}) {
    kicked_ = usual_.means;
    combine(kicked_, 1, states, 1, size, members);
    for (int i = 0; i < size; ++i)
      combine(kicked_.at(i, 0), 1, usual_.sds.at(i, 0), i % 3 == 1 ? -sign : sign, 1, members);
    measure_rates(states, members, step, errors);
    if (!brief)
      by_kicks = std::max(by_kicks, share_out_of_bounds(*model_, kicked_, usual_.sds, members));
    if (!may_change) continue;
    describe(other_, kicked_, members, step.at(0), step.length);
    by_kicks = std::max(by_kicks, compare(states, members, !brief));
  }
  double on_the_way = 0;
  if (may_change) {
    describe(other_, ends, members, step.at(1), step.length);
    on_the_way = compare(states, members, !brief) / 6;
  }
  // A coupling that bends in time may be the same at both ends.
  if (may_change && !(solver_->drift().autonomous() && model_->diffusion.autonomous)) {
    describe(other_, states, members, step.at(0.5), step.length);
    on_the_way = std::max(on_the_way, compare(states, members, !brief) / 1.5);
  }
  const double allowed = model_->stepping.variance_tolerance;
  return square(std::max(square(by_kicks / allowed), on_the_way / allowed));
}

}  // namespace nestedsmoother
