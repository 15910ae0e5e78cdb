#include "solver/pace.h"

namespace nestedsmoother {
namespace {

// A step that takes this many parts has stalled. Members that would need over a thousand more are
// then dropped.
constexpr int kMostParts = 1'000'000;
// The stiff scheme costs about this many times as much. It gets a try every so many steps.
constexpr double kStiffCost = 3;
constexpr int kStepsBetweenTries = 8;

}  // namespace

Pace::Pace(Solver& solver, Columns columns)
    : solver_(&solver), model_(&solver.evaluator().model()) {
  if (model_->is_adaptive()) error_.emplace(solver, columns);
  if (!model_->guards.empty()) crossings_.emplace(solver);
}

void Pace::begin_adapting(const Row& row, ConstView states, int members, ConstView offsets) {
  members_ = members;
  gap_ = proposed_ = row.time - row.start;
  error_->begin(states, members, offsets, gap_);
  taken_ = chosen_ = stiff_ = 0;
  scheme_ = model_->stepping.scheme;
  whole_ = {};
  elapsed_ = 0;
}

Step Pace::trial(double length, SchemeKind scheme) const {
  return {{whole_.start.inputs, whole_.start.time + elapsed_}, length, taken_, scheme};
}

// Noise such as sqrt(x) changes by any factor as x nears zero, however short the step. So that
// alone cuts a gap into no more than a few hundred steps, at the default tolerance.
double Pace::measure(ConstView states, const Step& step) {
  stop_if_thread_cancelled();
  const bool brief = step.length < gap_ * model_->stepping.variance_tolerance / 2 || has_stalled_;
  return error_->measure(states, step, brief);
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
  if (2 * length > horizon_ - elapsed_ || measure(states, trial(length, other)) > 1) return;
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

Step Pace::adapt(View states) {
  if (elapsed_ == whole_.length) {
    whole_ = way_.next();
    elapsed_ = horizon_ = last_checked_ = 0;
    parts_ = 0;
    has_stalled_ = false;
    if (whole_.scheme == SchemeKind::kJump) return {whole_.start, 0, taken_++, SchemeKind::kJump};
    if (crossings_) crossings_->begin(whole_, members_);
  }
  if (elapsed_ == horizon_) horizon_ = next_switch(states);
  const Stepping& stepping = model_->stepping;
  if (++parts_ % kStepsBetweenTries == 0 && stepping.may_turn_stiff) reconsider_scheme(states);
  check_progress();

  const double left = horizon_ - elapsed_;
  const double shortest =
      has_stalled_ ? whole_.length / 1000 : 0x1p-48 * elapsed_ + 1e-25 * whole_.length;
  double longest = whole_.length / model_->substeps();
  // Over m steps, a state that gets its noise only through another misses 1 / (4 m^2) of it.
  if (error_->has_quiet_states() && stepping.variance_tolerance > 0) {
    longest = std::min(longest, 2 * std::sqrt(stepping.variance_tolerance) * gap_);
  }
  const double exponent = -1.0 / solver_->embedded_scheme(scheme_).error_order();
  double limit = crossings_ ? crossings_->bracket() : Crossings::kNoLimit;
  for (;;) {
    const double wanted = std::max(std::min(proposed_, longest), shortest);
    const double count = std::max(std::ceil(left / wanted * (1 - 1e-9)), 1.0);
    const bool is_limited = limit < left / count;
    const Step step = trial(is_limited ? limit : left / count, scheme_);
    const double error = measure(states, step);
    const Crossings::Verdict verdict =
        crossings_ && !has_stalled_ ? crossings_->judge(states, error_->ends(), step, error > 1)
                                    : Crossings::Verdict{};
    if (verdict.limit < step.length) {
      limit = verdict.limit;
      continue;
    }
    const double scaled = step.length * std::clamp(0.9 * std::pow(error, exponent), 0.1, 5.0);
    if (error <= 1 || verdict.is_excused) {
      error_->accept(states);
      if (crossings_) crossings_->accept(step);
      // A step that was cut short by a switch says little about the next.
      const bool is_cut = is_limited || verdict.is_excused || (count == 1 && error < 0.5);
      proposed_ = is_cut ? std::max(scaled, proposed_) : scaled;
      elapsed_ = count == 1 && !is_limited ? horizon_ : std::min(elapsed_ + step.length, horizon_);
      ++taken_;
      ++chosen_;
      if (scheme_ == SchemeKind::kStiff) ++stiff_;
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
