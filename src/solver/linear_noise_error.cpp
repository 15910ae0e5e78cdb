#include "solver/linear_noise_error.h"

#include <map>

namespace nestedsmoother {
namespace {

constexpr double kClearance = 4;  // the sds of a fluctuation, beyond which nothing matters

}  // namespace

LinearNoiseError::LinearNoiseError(Solver& solver)
    : solver_(&solver),
      model_(&solver.evaluator().model()),
      size_(model_->states()),
      has_own_noise_(size_),
      is_reaction_(model_->diffusion.outputs) {
  std::map<int, int> states_moved;
  for (const Loading& loading : model_->loadings) ++states_moved[loading.source];
  for (const Loading& loading : model_->loadings) {
    has_own_noise_[loading.state] = true;
    is_reaction_[loading.output] = has_reactions() && states_moved[loading.source] > 1;
  }
}

// A resolved step spans a quarter of a time scale. This one costs as much as eight, and its trial
// more with each source of noise.
double LinearNoiseError::shortest_step(ConstView states, int members, Moment moment) {
  solver_->drift().differentiate(load_, states, members, moment);
  const std::vector<Entry>& pattern = solver_->drift().pattern();
  double fastest = 0;
  for (int k = 0; k < length(pattern); ++k) {
    for (int j = 0; pattern[k].row == pattern[k].column && j < members; ++j)
      fastest = std::max(fastest, -load_[k][j]);
  }
  return (2 + solver_->draws().last / 8.0) / fastest;
}

void LinearNoiseError::Scatter::reset(int rows, int members) {
  variances.reset(rows, members);
  offsets.reset(rows, members);
}

// With the sign that agrees with the loads before, so that they cannot cancel.
void LinearNoiseError::Scatter::add(const Matrix& load) {
  for (int j = 0; j < load.columns(); j += kLanes) {
    Lanes agreement = Lanes::Zero();
    for (int i = 0; i < load.rows(); ++i) {
      auto variance = lanes_at(variances[i] + j);
      variance += lanes_at(load[i] + j).square();
      agreement += lanes_at(load[i] + j) * lanes_at(offsets[i] + j) / (variance + 1e-300);
    }
    const Lanes sign = (agreement + 1e-9) / (agreement + 1e-9).abs();
    for (int i = 0; i < load.rows(); ++i) lanes_at(offsets[i] + j) += sign * lanes_at(load[i] + j);
  }
}

void LinearNoiseError::Scatter::finish() {
  for (int j = 0; j < offsets.columns(); j += kLanes) {
    Lanes largest = Lanes::Ones();
    for (int i = 0; i < offsets.rows(); ++i) {
      largest =
          largest.max(lanes_at(offsets[i] + j).square() / (lanes_at(variances[i] + j) + 1e-300));
    }
    const Lanes scale = largest.rsqrt();
    for (int i = 0; i < offsets.rows(); ++i) lanes_at(offsets[i] + j) *= scale;
  }
}

// A direction that takes z time scales over the step, and that no tail covers, misses z^2 / 12 of
// the variance that the noise brings if z is small, and 1 / (2 z) if it is large. The product of
// z / (1 + z / 2) and z / (1 + z / 2)^2 is in proportion to both.
bool LinearNoiseError::measure_tails(const Trial& trial) {
  const Step& step = trial.step;
  const int members = trial.members;
  LinearNoiseScheme& scheme = solver_->linear_noise_scheme();
  fluctuations_ = &scheme.fluctuations();
  slow_.reset(size_, members);
  fast_.reset(size_, members);
  missed_.reset(size_, members);
  passed_on_.reset(size_, members);
  Matrix& once = values_[0];
  Matrix& twice = values_[1];
  Matrix& lasting = values_[2];
  lasting.reset(size_, members);
  fluctuations_->for_unit_draws(1, [&](ConstView normals) {
    fluctuations_->find_kick(load_, normals);
    slow_.add(load_);
    // A kick that is not truly slow would be gone by the end of the step.
    copy_rows(once, load_, size_, members);
    fluctuations_->damp(once);
    for (int i = 0; i < size_; ++i) add_products(lasting[i], once[i], once[i], members, 1);
    if (step.tails > 1) {
      fluctuations_->find_rest(load_, normals);
      fluctuations_->forget(load_);
    }
    solver_->drift().multiply(once, fluctuations_->jacobian(), load_, 1);
    fluctuations_->damp(once);
    copy_rows(twice, once, size_, members);
    fluctuations_->damp(twice);
    for (int i = 0; i < size_; ++i) {
      for (int j = 0; j < members; j += kLanes) {
        lanes_at(missed_[i] + j) += (lanes_at(once[i] + j) * lanes_at(twice[i] + j)).abs();
        lanes_at(passed_on_[i] + j) += lanes_at(twice[i] + j).square();
      }
    }
  });
  fluctuations_->for_unit_draws(step.tails, [&](ConstView normals) {
    fluctuations_->find_tails(load_, normals);
    fast_.add(load_);
  });

  const auto [tolerance, variance_tolerance] =
      std::pair(model_->stepping.tolerance, model_->stepping.variance_tolerance);
  const double weight = square(step.length) / 12;
  // Over m steps, a state that gets its noise only through another misses 1 / (4 m^2) of it.
  const bool has_many_steps = step.length <= 2.001 * std::sqrt(variance_tolerance) * trial.gap;
  bool needs_tails = false;
  for (int i = 0; i < size_; ++i) {
    const double excused = has_many_steps && !has_own_noise_[i] ? 1.25 * weight : 0;
    for (int j = 0; j < members; j += kLanes) {
      const auto fast = lanes_at(fast_.variances[i] + j);
      const Lanes least = (tolerance * lanes_at(trial.ends[i] + j)).square() + 1e-300;
      const Lanes allowed = variance_tolerance * (lanes_at(lasting[i] + j) + fast) + least;
      const Lanes missed = weight * lanes_at(missed_[i] + j);
      const Lanes error = missed / (allowed + excused * lanes_at(passed_on_[i] + j));
      trial.raise(j, error.square());
      const LaneFlags is_relaxing = lanes_at(missed_[i] + j) > 2 * lanes_at(passed_on_[i] + j);
      needs_tails =
          needs_tails ||
          (error > 1 && is_relaxing && Lanes::LinSpaced(j, j + kLanes - 1) < members).any();
    }
  }
  measure_fast_drift(trial);
  return needs_tails;
}

// The half steps that are taken err by an eighth of what the trial's one does. And an error that
// the later steps will forget need only be small beside the transient that it comes of.
void LinearNoiseError::measure_fast_drift(const Trial& trial) {
  constexpr double kScalesToForget = 20;
  const Stepping& stepping = model_->stepping;
  const ConstView errors = solver_->linear_noise_scheme().fast_error();
  const double later = trial.time_after / trial.step.length /
                       std::pow(Fluctuations::ratio_of_tails(stepping), trial.step.tails - 1);
  for (int j = 0; j < trial.members; j += kLanes) {
    const auto scales = lanes_at(fluctuations_->scales() + j);
    const Lanes by_sd = 30 * stepping.variance_tolerance * scales.min(1).square();
    const Lanes by_change = 0.1 * (later * scales > kScalesToForget).cast<double>();
    for (int i = 0; i < size_; ++i) {
      const auto end = lanes_at(trial.ends[i] + j);
      trial.raise(j, lanes_at(errors[i] + j).abs() /
                         (4 * stepping.tolerance * end.abs() +
                          by_sd * lanes_at(fast_.variances[i] + j).sqrt() +
                          by_change * (end - lanes_at(trial.states[i] + j)).abs() + 1e-300));
    }
  }
}

void LinearNoiseError::place_probe(const Trial& trial, ConstView offsets, double reach) {
  copy_rows(probe_, trial.ends, size_, trial.members);
  combine(probe_, 1, offsets, reach, size_, trial.members);
}

// What the drift's curvature adds in a step, judged so many sds to either side of the ends. Its
// even part shifts the means, and its odd part changes the variances.
void LinearNoiseError::probe_drift(const Trial& trial, double most) {
  constexpr double kLeastReach = 1e-2;
  const int members = trial.members;
  const Step& step = trial.step;
  const Drift& drift = solver_->drift();
  auto& [even, odd, centre] = values_;
  fluctuations_->find_room(room_, trial.ends, fast_.offsets, most);
  load_.reset(size_, members);
  for (int i = 0; i < size_; ++i) add_products(load_[i], fast_.offsets[i], room_[0], members, 1);
  place_probe(trial, load_, 1);
  drift.evaluate(even, probe_, members, step.at(1));
  place_probe(trial, load_, -1);
  drift.evaluate(odd, probe_, members, step.at(1));
  drift.multiply(probe_, fluctuations_->jacobian(), load_, 1);
  for (int j = 0; j < members; j += kLanes) {
    const auto reach = lanes_at(room_[0] + j);
    const Lanes inverse = (reach > kLeastReach).select(reach.inverse(), 0);
    const Lanes scale = step.length / 2 * inverse.square();
    for (int i = 0; i < size_; ++i) {
      const Lanes above = lanes_at(even[i] + j);
      const Lanes below = lanes_at(odd[i] + j);
      lanes_at(even[i] + j) = scale * (above + below - 2 * lanes_at(centre[i] + j));
      lanes_at(odd[i] + j) = 3 * scale * inverse * (above - below - 2 * lanes_at(probe_[i] + j));
    }
  }
}

// Returns whether the shift is large enough to be worked out. That holds only if the drift curves
// alike further out.
bool LinearNoiseError::measure_curvature(const Trial& trial) {
  const int members = trial.members;
  const Step& step = trial.step;
  auto& [even, odd, centre] = values_;
  solver_->drift().evaluate(centre, trial.ends, members, step.at(1));
  probe_drift(trial, kClearance);
  Matrix& surprise = passed_on_ = even;
  clearances_ = room_;
  probe_drift(trial, Fluctuations::kReach);
  combine(surprise, 1, even, -1, size_, members);
  fluctuations_->damp(surprise);
  Matrix& lasting = centre = even;
  fluctuations_->keep_slow_part(lasting);
  fluctuations_->damp(even);
  fluctuations_->damp(odd);

  const auto [tolerance, variance_tolerance] =
      std::pair(model_->stepping.tolerance, model_->stepping.variance_tolerance);
  const double share = std::sqrt(step.length / trial.gap);
  bool bends = false;
  for (int j = 0; j < members; j += kLanes) {
    Lanes error = Lanes::Zero();
    Lanes shift = Lanes::Zero();          // at any moment, in sds
    Lanes lasting_shift = Lanes::Zero();  // over the gap, as a multiple of what is allowed
    for (int i = 0; i < size_; ++i) {
      const Lanes sd =
          (lanes_at(slow_.variances[i] + j) + lanes_at(fast_.variances[i] + j)).sqrt() +
          tolerance / variance_tolerance * lanes_at(trial.ends[i] + j).abs() + 1e-300;
      const Lanes precision = sd.inverse();
      const Lanes passing = lanes_at(even[i] + j) - lanes_at(lasting[i] + j);
      shift = shift.max(passing.abs() * precision / 2);
      lasting_shift = lasting_shift.max(lanes_at(lasting[i] + j).abs() * precision /
                                        (variance_tolerance * share));
      error = error.max(lanes_at(surprise[i] + j).abs() * precision / (variance_tolerance * share));
      error = error.max(lanes_at(odd[i] + j).abs() * precision / (2 * variance_tolerance));
    }
    // The bend misses a share of itself that is the square of the shift. It also misses the noise
    // that comes of its own fluctuations.
    error = error.max(shift.square() / variance_tolerance).max(lasting_shift * shift.square());
    error = error.max(2 * variance_tolerance * (share * lasting_shift).square() /
                      lanes_at(fluctuations_->scales() + j).max(1));
    // Resolving would not mend a reaction that is down to its last few molecules.
    trial.raise(
        j,
        (lanes_at(clearances_[0] + j) < (has_reactions() ? kClearance - 1 : 0)).select(0, error));
    bends = bends || ((lasting_shift > 1 || 4 * shift.square() > variance_tolerance) &&
                      Lanes::LinSpaced(j, j + kLanes - 1) < members)
                         .any();
  }
  return bends;
}

// The mean variance of a noise must be about that at the ends, and nearly the same all over the
// fluctuations, or those are skewed. A reaction's noise is spared: its variance is its drift, whose
// curvature is measured, and counts that are skewed are too small for a Langevin equation.
void LinearNoiseError::measure_noise_curvature(const Trial& trial) {
  constexpr double kReach = 1e-3;  // keeps clear of where a noise such as sqrt(x) ends
  const int members = trial.members;
  const Equation& diffusion = model_->diffusion;
  for (int side = 0; side < 3; ++side) {
    place_probe(trial, fast_.offsets, (side - 1) * kReach);
    values_[side].reshape(diffusion.outputs, members);
    solver_->evaluator().evaluate(diffusion, values_[side], probe_, members, trial.step.at(1));
  }
  const double allowed = model_->stepping.variance_tolerance;
  for (int k = 0; k < diffusion.outputs; ++k) {
    for (int j = 0; !is_reaction_[k] && j < members; j += kLanes) {
      const Lanes middle = lanes_at(values_[1][k] + j).square();
      const Lanes below = lanes_at(values_[0][k] + j).square() / middle;
      const Lanes above = lanes_at(values_[2][k] + j).square() / middle;
      const Lanes slope = (above - below).abs() / (2 * kReach);
      const Lanes bend = (above + below - 2).abs() / (2 * square(kReach));
      trial.raise(j, (slope * kReach < 0.1).select(bend / allowed, 0));
      if (!trial.is_brief) trial.raise(j, slope.square() / (4 * allowed));
    }
  }
}

// The fluctuations must keep clear of the switches, and of the bounds but for those of reactions.
// The error is only just too large, so that a few members in a large cloud may pass.
void LinearNoiseError::measure_edges(const Trial& trial) {
  constexpr double kError = 4;
  const int members = trial.members;
  for (int i = 0; i < size_; ++i) {
    for (int j = 0; model_->has_bounds(i) && !model_->is_flow_end[i] && j < members; j += kLanes) {
      const auto state = lanes_at(trial.ends[i] + j);
      const Lanes room = (state - model_->lower_bounds[i]).min(model_->upper_bounds[i] - state);
      const auto fast = lanes_at(fast_.variances[i] + j);
      trial.raise(
          j, kError * (room < kClearance * fast.sqrt() && fast > lanes_at(slow_.variances[i] + j))
                          .cast<double>());
    }
  }
  if (model_->guards.empty()) return;
  for (int side = 0; side < 2; ++side) {
    place_probe(trial, fast_.offsets, (2 * side - 1) * kClearance);
    values_[side].reshape(length(model_->guards), members);
    solver_->evaluator().evaluate(model_->guard_values, values_[side], probe_, members,
                                  trial.step.at(1));
  }
  for (int k = 0; k < length(model_->guards); ++k) {
    const Guard& guard = model_->guards[k];
    for (int j = 0; j < members; j += kLanes) {
      const auto below = lanes_at(values_[0][k] + j);
      const auto above = lanes_at(values_[1][k] + j);
      LaneFlags is_met = guard.is_periodic ? LaneFlags(below.floor() != above.floor())
                                           : LaneFlags(below * above < 0);
      if (guard.is_smooth) is_met = is_met && (above - below).abs() > kClearance;
      trial.raise(j, kError * is_met.cast<double>());
    }
  }
}

// As StepError::compare_noise(), from the kicks at the ends to those at the probe.
double LinearNoiseError::compare_kicks(const Trial& trial, double share) {
  const int members = trial.members;
  fluctuations_->linearise(probe_, members, trial.step, share);
  Matrix& variances = values_[0];
  variances.reset(size_, members);
  fluctuations_->for_unit_draws(1, [&](ConstView normals) {
    fluctuations_->find_kick(load_, normals);
    for (int i = 0; i < size_; ++i) add_products(variances[i], load_[i], load_[i], members, 1);
  });
  double largest = 0;
  for (int i = 0; i < size_; ++i) {
    double change = 0;
    double size = 0;
    for (int j = 0; j < members; ++j) {
      const double usual = slow_.variances[i][j];
      const double own = usual + variances[i][j] + 2 * fast_.variances[i][j];
      if (!(own > 0 && own < 1e100)) continue;
      change += square(variances[i][j] - usual) / (2 * own);
      size += own / 2;
    }
    if (size > 0) largest = std::max(largest, change / size);
  }
  return largest;
}

void LinearNoiseError::discount(Matrix& errors) const {
  for (int i = 0; i < size_; ++i) {
    for (int j = 0; j < errors.columns(); j += kLanes) {
      const Lanes rest =
          lanes_at(errors[i] + j).abs() -
          model_->stepping.variance_tolerance * lanes_at(slow_.variances[i] + j).sqrt();
      lanes_at(errors[i] + j) = (rest < 0).select(0, rest);
    }
  }
}

double LinearNoiseError::measure(const Trial& trial) {
  const int members = trial.members;
  slow_.finish();
  fast_.finish();
  if (!solver_->drift().linear())
    trial.step.is_curved = measure_curvature(trial) || trial.step.is_curved;
  if (model_->diffusion.reads_states &&
      std::count(is_reaction_.begin(), is_reaction_.end(), false) > 0)
    measure_noise_curvature(trial);
  measure_edges(trial);
  if (trial.is_brief) return 0;

  Matrix& way_back = missed_;
  combine(way_back, 0, trial.states, 1, size_, members);
  combine(way_back, 1, trial.ends, -1, size_, members);
  fluctuations_->keep_slow_part(way_back);
  double by_kicks = 0;
  for (const double side : {-1.0, 1.0}) {
    place_probe(trial, slow_.offsets, side);
    by_kicks = std::max(by_kicks, share_out_of_bounds(*model_, probe_, slow_.offsets, members));
  }
  by_kicks = std::max(by_kicks, compare_kicks(trial, 1));
  place_probe(trial, way_back, 1);
  double on_the_way = compare_kicks(trial, 0) / 6;
  // A noise that bends in time may be the same at both ends.
  if (!(solver_->drift().autonomous() && model_->diffusion.autonomous)) {
    place_probe(trial, way_back, 0.5);
    on_the_way = std::max(on_the_way, compare_kicks(trial, 0.5) / 1.5);
  }
  const double allowed = model_->stepping.variance_tolerance;
  return square(std::max(square(by_kicks / allowed), on_the_way / allowed));
}

}  // namespace nestedsmoother
