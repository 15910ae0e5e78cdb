#include "solver/pace.h"

#include "solver/slowing.h"

namespace nestedsmoother {
namespace {

// A step that takes this many parts has stalled. Members that would need over a thousand more are
// then dropped.
constexpr int kMostParts = 1'000'000;
// The stiff scheme costs about this many times as much. It gets a try every so many steps.
constexpr double kStiffCost = 3;
constexpr int kStepsBetweenTries = 8;
constexpr int kLongestRest = 1000;
// The fast states may be slowed if this many steps lie ahead.
constexpr int kStepsWorthSlowing = 512;
// Where only their law counts and their steps are even, so many follow each trial without one.
constexpr int kUntriedSteps = 3;

// A step that is too rough leaves the rest of itself to another.
constexpr double kShareBeforeLanding = 0.85;

// Into how many equal steps the time that is `left` is cut.
double count_parts(double left, double wanted) {
  return std::max(std::ceil(left / wanted * (1 - 1e-9)), 1.0);
}

double rescale(double length, double error, double exponent, double most = 5) {
  return length * std::clamp(0.9 * std::pow(error, exponent), 0.1, most);
}

// The stiff scheme gets a try first. Few fast states gain less by slowing, and must also show that
// their short steps are more than a passing spike.
int steps_before_slowing(const Stepping& stepping) {
  return stepping.slowing == SlowingRule::kAlways ? kStepsBetweenTries + 4 : kStepsWorthSlowing / 2;
}

}  // namespace

Pace::Pace(Solver& solver, Columns columns)
    : solver_(&solver),
      model_(&solver.evaluator().model()),
      is_short_run_(columns == Columns::kShortRuns),
      is_for_guide_(columns == Columns::kCloudPoints) {
  if (model_->is_adaptive()) error_.emplace(solver, columns);
  if (!model_->guards.empty()) crossings_.emplace(solver);
}

Pace::~Pace() = default;

void Pace::begin_adapting(const Row& row, ConstView states, int members, ConstView offsets) {
  members_ = members;
  gap_ = proposed_ = row.time - row.start;
  error_->begin(states, members, offsets, gap_);
  taken_ = untried_left_ = 0;
  last_length_ = 0;
  homogenising_ = {SchemeKind::kHomogenised, gap_};
  linearising_ = {SchemeKind::kLinearNoise, gap_};
  fast_speed_ = 1;
  next_slowing_ = steps_before_slowing(model_->stepping);
  slowing_rest_ = kStepsWorthSlowing;
  counts_ = {};
  scheme_ = model_->stepping.scheme;
  whole_ = {};
  elapsed_ = 0;
}

Step Pace::trial(double length, SchemeKind scheme) const {
  return {{whole_.start.inputs, whole_.start.time + elapsed_, fast_speed_}, length, taken_, scheme};
}

// Noise such as sqrt(x) changes by any factor as x nears zero, however short the step. So that
// alone cuts a gap into no more than a few hundred steps, at the default tolerance.
double Pace::measure(ConstView states, Step& step) {
  stop_if_thread_cancelled();
  const bool brief = step.length < gap_ * model_->stepping.variance_tolerance / 2 || has_stalled_;
  return error_->measure(states, step, brief, horizon_ - elapsed_ - step.length);
}

// Until a mark has changed by one. Bisection finds the first such time, since the marks, taken
// together, never return to a value.
double Pace::next_switch(ConstView states) {
  const Equation& switches = model_->switches;
  if (!switches.exists()) return whole_.length;
  const int lanes = std::min(members_, solver_->evaluator().lanes());
  const auto evaluate = [&](Matrix& out, Moment moment) {
    out.reshape(switches.outputs, lanes);
    solver_->evaluator().evaluate(switches, out, states, lanes, moment);
  };
  const auto has_switched = [&](double time) {
    evaluate(switches_, {whole_.start.inputs, time});
    for (int k = 0; k < switches.outputs; ++k) {
      for (int j = 0; j < lanes; ++j) {
        if (std::abs(switches_[k][j] - switches_before_[k][j]) >= 1) return true;
      }
    }
    return false;
  };
  const Step rest = trial(whole_.length - elapsed_, scheme_);
  evaluate(switches_before_, rest.at(0));
  double before = rest.at(0).time;
  double after = rest.at(1).time;
  if (!has_switched(after)) return whole_.length;
  for (double middle = (before + after) / 2; before < middle && middle < after;
       middle = (before + after) / 2) {
    (has_switched(middle) ? after : before) = middle;
  }
  return std::clamp(after - whole_.start.time, std::nextafter(elapsed_, whole_.length),
                    whole_.length);
}

// Turns to the other scheme if that would cover the time ahead for less work.
void Pace::reconsider_scheme(ConstView states) {
  const bool is_stiff = scheme_ == SchemeKind::kStiff;
  const SchemeKind other = is_stiff ? SchemeKind::kRungeKutta : SchemeKind::kStiff;
  const double length = is_stiff ? proposed_ : 2 * kStiffCost * proposed_;
  Step step = trial(length, other);
  if (2 * length > horizon_ - elapsed_ || measure(states, step) > 1) return;
  scheme_ = other;
  proposed_ = length;
}

// A drift that chatters at a switch in the states crawls for ever, which shows long before the most
// parts are used up. A sharp transient takes far fewer parts than one over the tolerance.
void Pace::check_progress() {
  const auto batch = static_cast<int>(
      std::clamp(1 / model_->stepping.tolerance, kMostParts / 100.0, kMostParts / 1.0));
  if (parts_ % batch != 0) return;
  const double needed = batch * whole_.length / (elapsed_ - last_checked_);
  has_stalled_ = has_stalled_ || parts_ >= kMostParts || needed > 10.0 * kMostParts;
  last_checked_ = elapsed_;
}

double Pace::longest_step(SchemeKind scheme) const {
  const double longest = whole_.length / model_->substeps();
  const double tolerance = model_->stepping.variance_tolerance;
  // Over m steps, a state that gets its noise only through another misses 1 / (4 m^2) of it.
  return error_->has_quiet_states(scheme) && tolerance > 0
             ? std::min(longest, 2 * std::sqrt(tolerance) * gap_)
             : longest;
}

// `is_last` says that it reaches the horizon.
void Pace::accept(ConstView states, const Step& step, bool is_last) {
  error_->accept(states);
  if (crossings_) crossings_->accept(step);
  const bool is_even = (fast_speed_ < 1 || is_short_run_) && !crossings_ &&
                       step.scheme == SchemeKind::kRungeKutta &&
                       std::abs(step.length / last_length_ - 1) < 0.2;
  untried_left_ = is_even ? kUntriedSteps : 0;
  pass(step, is_last);
}

void Pace::pass(const Step& step, bool is_last) {
  elapsed_ = is_last ? horizon_ : std::min(elapsed_ + step.length, horizon_);
  ++taken_;
  last_length_ = step.length;
  ++counts_[kChosenSteps];
  if (step.scheme == SchemeKind::kStiff) ++counts_[kStiffSteps];
  if (step.scheme == SchemeKind::kHomogenised) ++counts_[kHomogenisedSteps];
  if (step.scheme == SchemeKind::kLinearNoise) ++counts_[kLinearNoiseSteps];
  if (fast_speed_ < 1) ++counts_[kSlowedSteps];
}

// A step that averages, if one meets the tolerance and is longer than both the `least` and what
// pays. After each failure the scheme rests for four times as many steps as after the last.
std::optional<Step> Pace::average(ConstView states, Attempts& attempts, double least) {
  if (!error_->can_average_by(attempts.scheme) || --attempts.rest_left >= 0) return {};
  const double left = horizon_ - elapsed_;
  const auto [shortest, longest] =
      error_->limit(attempts.scheme, states, trial(left, scheme_).at(0), left);
  double wanted = std::min({attempts.proposed, longest, longest_step(attempts.scheme), left});
  // Some errors fall with no step's length, so each failure cuts it by more.
  for (double cut = 1; wanted > std::max({shortest, least, gap_ / kMostParts}); cut /= 2) {
    const double count = count_parts(left, wanted);
    Step step = trial(left / count, attempts.scheme);
    step.tails = attempts.tails;
    const double error = measure(states, step);
    attempts.proposed = rescale(step.length, error, -0.25, kMostParts);
    wanted = std::min(attempts.proposed, cut * step.length);
    if (!(error <= 1)) continue;
    if (crossings_ && crossings_->judge(states, error_->ends(), step, false).limit < step.length) {
      wanted = crossings_->bracket() < Crossings::kNoLimit ? 0 : step.length / 2;
      continue;
    }
    accept(states, step, count == 1);
    attempts.tails = step.tails;
    attempts.rest = 0;
    return step;
  }
  attempts = {attempts.scheme, gap_,
              std::min(4 * attempts.rest + kStepsBetweenTries, kLongestRest)};
  attempts.rest_left = attempts.rest;
  return {};
}

// Homogenised steps are the cheaper, unless another fast state keeps them short.
std::optional<Step> Pace::average(ConstView states) {
  constexpr double kManySteps = 64;
  if (crossings_ && crossings_->bracket() < Crossings::kNoLimit) return {};
  if (homogenising_.proposed * kManySteps < horizon_ - elapsed_) {
    if (auto step = average(states, linearising_, 8 * homogenising_.proposed)) return step;
  }
  if (auto step = average(states, homogenising_, 0)) return step;
  return average(states, linearising_, 0);
}

void Pace::set_fast_speed(double speed) {
  for (double* length :
       {&proposed_, &last_length_, &homogenising_.proposed, &linearising_.proposed})
    *length *= fast_speed_ / speed;
  fast_speed_ = speed;
  untried_left_ = 0;
}

// A slowing ends with its span, or when the steps grow so long that the fast states may have
// stalled.
void Pace::reconsider_speed(ConstView states) {
  if (fast_speed_ < 1) {
    if (elapsed_ < slowed_until_ && last_length_ * fast_speed_ < 32 * length_before_slowing_)
      return;
    set_fast_speed(1);
  }
  const double left = horizon_ - elapsed_;
  if (scheme_ == SchemeKind::kStiff) {
    next_slowing_ = std::max(next_slowing_, taken_ + steps_before_slowing(model_->stepping));
  }
  if (taken_ < next_slowing_ || left < kStepsWorthSlowing * last_length_) return;
  if (!slowing_) slowing_ = std::make_unique<Slowing>(*solver_);
  const auto [speed, span] = slowing_->choose(states, members_, trial(left, scheme_), last_length_);
  if (speed == 1) {
    next_slowing_ = taken_ + slowing_rest_;
    slowing_rest_ = std::min(2 * slowing_rest_, kMostParts);
    return;
  }
  slowing_rest_ = kStepsWorthSlowing;
  slowed_until_ = elapsed_ + span;
  length_before_slowing_ = last_length_;
  set_fast_speed(speed);
  error_->loosen_fast_states(states);
}

// Whether members that are steered to an exact count would mostly miss it. A shorter last step is
// less rough, and makes up for the misses of the one before.
bool Pace::is_too_rough(ConstView states, const Step& step) {
  constexpr double kShortestShare = 1e-3;
  if (!is_for_guide_ || model_->counted_series.empty() || step.length < kShortestShare * gap_)
    return false;
  roughness_.reset(model_->states(), kLanes);
  solver_->process()->add_roughness(roughness_, step, states);
  for (int i = 0; i < roughness_.rows(); ++i) {
    if (*std::max_element(roughness_[i], roughness_[i] + kLanes) > 1) return true;
  }
  return false;
}

Step Pace::adapt(View states) {
  if (elapsed_ == whole_.length) {
    whole_ = way_.next();
    elapsed_ = horizon_ = last_checked_ = slowed_until_ = 0;
    parts_ = untried_left_ = 0;
    has_stalled_ = false;
    if (whole_.scheme == SchemeKind::kJump) return {whole_.start, 0, taken_++, SchemeKind::kJump};
    if (crossings_) crossings_->begin(whole_, members_);
  }
  if (elapsed_ == horizon_) {
    horizon_ = next_switch(states);
    if (model_->has_delayed_jumps) return delayed_jump(trial(horizon_ - elapsed_, scheme_));
  }
  double longest = whole_.length;
  if (Process* const process = solver_->process()) {
    const Step rest = trial(horizon_ - elapsed_, scheme_);
    longest = process->longest_step(states, members_, rest.at(0), gap_, is_for_guide_);
    // The process follows the drifts itself, so only noise calls for a trial.
    if (!model_->diffusion.exists()) {
      double count = count_parts(rest.length, longest);
      if (count == 1 && is_too_rough(states, rest)) count = 1 / kShareBeforeLanding;
      const Step step = trial(rest.length / count, scheme_);
      pass(step, count == 1);
      return step;
    }
  }
  if (model_->stepping.slowing != SlowingRule::kNever && !is_short_run_) reconsider_speed(states);
  if (untried_left_-- > 0 && horizon_ - elapsed_ > 2 * last_length_) {
    const Step step = trial(last_length_, scheme_);
    pass(step, false);
    return step;
  }
  if (const std::optional<Step> step = average(states)) return *step;
  if (++parts_ % kStepsBetweenTries == 0 && model_->stepping.may_turn_stiff)
    reconsider_scheme(states);
  check_progress();

  const double left = horizon_ - elapsed_;
  const double shortest =
      has_stalled_ ? whole_.length / 1000 : 0x1p-48 * elapsed_ + 1e-25 * whole_.length;
  longest = std::min(longest, longest_step(scheme_));
  const double exponent = -1.0 / solver_->embedded_scheme(scheme_).error_order();
  double limit = crossings_ ? crossings_->bracket() : Crossings::kNoLimit;
  for (;;) {
    const double wanted = std::max(std::min(proposed_, longest), shortest);
    const double count = count_parts(left, wanted);
    const bool is_limited = limit < left / count;
    Step step = trial(is_limited ? limit : left / count, scheme_);
    const double error = measure(states, step);
    const Crossings::Verdict verdict =
        crossings_ && !has_stalled_ ? crossings_->judge(states, error_->ends(), step, error > 1)
                                    : Crossings::Verdict{};
    if (verdict.limit < step.length) {
      limit = verdict.limit;
      continue;
    }
    const double scaled = rescale(step.length, error, exponent);
    if (error <= 1 || verdict.is_excused) {
      accept(states, step, count == 1 && !is_limited);
      // A step that was cut short by a switch says little about the next.
      const bool is_cut = is_limited || verdict.is_excused || (count == 1 && error < 0.5);
      proposed_ = is_cut ? std::max(scaled, proposed_) : scaled;
      return step;
    }
    proposed_ = scaled;
    if (std::min(wanted, limit) > shortest) continue;
    error_->drop_failures(states);
    proposed_ = left;
    limit = Crossings::kNoLimit;
  }
}

}  // namespace nestedsmoother
