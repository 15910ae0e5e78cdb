#include "solver/crossings.h"

namespace nestedsmoother {
namespace {

// Each member's crossing takes a few steps of them all to locate.
constexpr int kFewMembers = 64;
constexpr int kMostMembersLocated = 256;
// Crossings that are nearer than this share of a step count as one.
constexpr double kSameShare = 1e-6;

struct Point {
  double share;
  double value;
};

// Adds the turning points of the cubic through four equally spaced points, and sorts them all.
// Returns how many there are.
int add_turning_points(std::array<Point, 6>& points) {
  const double first = points[1].value - points[0].value;
  const double second = points[2].value - points[1].value - first;
  const double third = points[3].value - points[0].value - 3 * (first + second);
  // The slope is a s^2 + b s + c, for s from 0 to 3.
  const double a = third / 2;
  const double b = second - third;
  const double c = first - second / 2 + third / 3;
  const double q = -(b + std::copysign(std::sqrt(b * b - 4 * a * c), b)) / 2;
  int count = 4;
  for (const double s : {q / a, c / q}) {
    if (!(s > 0 && s < 3)) continue;
    int at = count++;
    for (; points[at - 1].share > s / 3; --at) points[at] = points[at - 1];
    points[at] = {s / 3, points[0].value + s * (c + s * (b / 2 + s * a / 3))};
  }
  return count;
}

}  // namespace

Crossings::Crossings(Solver& solver) : solver_(&solver), model_(&solver.evaluator().model()) {}

void Crossings::begin(const Step& whole, int members) {
  members_ = members;
  whole_length_ = whole.length;
  counted_from_ = whole.start.time;
  bracket_ = kNoLimit;
  counts_.assign(model_->guards.size(), 0);
  is_chattering_.assign(model_->guards.size(), false);
}

void Crossings::evaluate(int sample, ConstView states, const Step& step) {
  values_[sample].reshape(length(model_->guards), members_);
  solver_->evaluator().evaluate(
      model_->guard_values, values_[sample], states, members_,
      {step.start.inputs, step.start.time + sample * step.length / (kSamples - 1)});
}

// Whether the stages of the step itself see every sigmoid and bump, and there is nothing sharper.
bool Crossings::is_gentle(ConstView states, ConstView ends, const Step& step) {
  evaluate(0, states, step);
  evaluate(kSamples - 1, ends, step);
  for (int guard = 0; guard < length(model_->guards); ++guard) {
    if (!model_->guards[guard].is_smooth) return false;
    for (int j = 0; j < members_; ++j) {
      if (std::abs(values_.back()[guard][j] - values_.front()[guard][j]) > 4) return false;
    }
  }
  return true;
}

// Between the ends.
void Crossings::sample(ConstView states, const Step& step) {
  inside_.reshape(model_->states(), members_);
  copy_block(inside_, states, model_->states(), members_);
  for (int k = 1; k < kSamples - 1; ++k) {
    solver_->scheme(step.scheme).advance(inside_, members_, step.part(k - 1, kSamples - 1), false);
    evaluate(k, inside_, step);
  }
}

void Crossings::note(int guard, int member, double share) {
  const auto keep_earlier = [guard](Crossing& kept, double own) {
    if (own < kept.share) kept = {own, guard};
  };
  keep_earlier(found_.any, share);
  if (model_->guards[guard].is_quiet) keep_earlier(found_.quiet, share);
  if (model_->guards[guard].is_inner) keep_earlier(found_.inner, share);
  double& first = firsts_[member];
  if (std::abs(share - first) > kSameShare) keep_earlier(found_.pair, (share + first) / 2);
  first = std::min(first, share);
}

void Crossings::follow(int guard, int member) {
  const bool is_periodic = model_->guards[guard].is_periodic;
  const auto side = [is_periodic](double value) {
    return is_periodic ? std::floor(value) : value > 0 ? 1.0 : value < 0 ? -1.0 : 0.0;
  };
  std::array<Point, 6> points{};
  double lowest = kNoLimit;
  double highest = -kNoLimit;
  for (int k = 0; k < kSamples; ++k) {
    points[k] = {k / (kSamples - 1.0), values_[k][guard][member]};
    if (!std::isfinite(points[k].value)) return;
    lowest = std::min(lowest, points[k].value);
    highest = std::max(highest, points[k].value);
  }
  const double range = highest - lowest;
  if (side(lowest - range) == side(highest + range)) return;
  for (int k = 1, count = add_turning_points(points); k < count; ++k) {
    const Point from = points[k - 1];
    const Point to = points[k];
    const double passed = std::abs(side(to.value) - side(from.value));
    if (passed == 0) continue;
    const auto note_at = [&](double level) {
      // A guard that a bound holds on its level may have come there at any time.
      const double part = to.value == level ? 0.5 : (level - from.value) / (to.value - from.value);
      note(guard, member, from.share + part * (to.share - from.share));
    };
    const bool rises = to.value > from.value;
    const double level = is_periodic ? side(from.value) + (rises ? 1 : 0) : 0;
    note_at(level);
    if (is_periodic && passed > 1) note_at(level + (rises ? 1 : -1));
  }
}

// A state that slides along a switch would cut the steps without end. Its guard is then left to
// the control of the error, for the rest of the whole step.
void Crossings::count_against(int guard, const Step& step) {
  constexpr double kShareOfWhole = 1e-3;
  if (step.start.time - counted_from_ > kShareOfWhole * whole_length_) {
    std::fill(counts_.begin(), counts_.end(), 0);
    counted_from_ = step.start.time;
  }
  if (++counts_[guard] > 64 + 8 * members_) is_chattering_[guard] = true;
}

// Aims just short of the crossing. The switch itself spoils the estimate, which so is kept in
// check.
Crossings::Verdict Crossings::locate(const Crossing& crossing, const Step& step) {
  bracket_ = step.length;
  return {step.length * std::clamp(0.99 * crossing.share, 0.1, 0.99)};
}

Crossings::Verdict Crossings::judge(ConstView states, ConstView ends, const Step& step,
                                    bool has_failed) {
  // As where noise meets a bound, a few hundred steps are the most that a noisy guard asks for.
  const double brief = whole_length_ * model_->stepping.variance_tolerance / 2;
  const auto is_quiet = [](const Guard& guard) { return guard.is_quiet; };
  if (step.length <= brief &&
      std::none_of(model_->guards.begin(), model_->guards.end(), is_quiet)) {
    return {};
  }
  if (is_gentle(states, ends, step)) return {};
  sample(states, step);
  found_ = {};
  firsts_.assign(members_, kNoLimit);
  for (int guard = 0; guard < length(model_->guards); ++guard) {
    for (int j = 0; !is_chattering_[guard] && j < members_; ++j) follow(guard, j);
  }
  if (!found_.any.exists()) return {};
  if (step.length <= 0x1p-44 * whole_length_ + 0x1p-48 * std::abs(step.start.time)) {
    count_against(found_.any.guard, step);
    bracket_ = kNoLimit;
    return {kNoLimit, true};
  }
  // Members that cross together, as by a clock that they share, cost no more than one.
  const auto together = std::count_if(firsts_.begin(), firsts_.end(), [this](double share) {
    return share <= found_.any.share + kSameShare;
  });
  const auto distinct = members_ + 1 - together;
  const bool is_wanted =
      bracket_ < kNoLimit || (distinct < kFewMembers && (has_failed || found_.pair.exists()));
  if (found_.quiet.exists() && is_wanted) return locate(found_.quiet, step);
  if (found_.inner.exists()) {
    if (model_->guards[found_.inner.guard].is_quiet && distinct <= kMostMembersLocated) {
      return locate(found_.inner, step);
    }
    if (step.length > brief) return {std::max(brief, step.length * found_.inner.share / 2)};
  }
  if (!found_.pair.exists()) return {};
  count_against(found_.pair.guard, step);
  const double least = model_->guards[found_.pair.guard].is_quiet ? 0 : brief;
  return {std::max(least, step.length * std::min(found_.pair.share, 0.9))};
}

void Crossings::accept(const Step& step) {
  bracket_ -= step.length;
  // A long trial may have shown a crossing that shorter steps do not meet.
  if (bracket_ <= 0) bracket_ = kNoLimit;
}

}  // namespace nestedsmoother
