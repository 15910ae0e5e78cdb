#include "solver/step_error.h"

namespace nestedsmoother {
namespace {

constexpr double kHuge = 1e100;
// A state is measured by at least a share of its largest size. One that decays without noise keeps
// its digits much further, as it may grow again or be seen on a log scale.
constexpr double kShareOfLargest = 1e-3;
constexpr double kShareWhileDecaying = 1e-30;
// A state that has no size of its own yet borrows this share of the largest state's.
constexpr double kBorrowedShare = 1e-6;

// A value that is NaN raises nothing.
void raise_to(double* largest, const Lanes& values) {
  Lanes raised;
  for (int k = 0; k < kLanes; ++k) raised[k] = largest[k] < values[k] ? values[k] : largest[k];
  lanes_at(largest) = raised;
}

}  // namespace

// A state's own slope and its exchanges with others are summed apart, so that they cannot cancel.
StepError::StepError(Solver& solver, Columns columns)
    : solver_(&solver), model_(&solver.evaluator().model()), columns_(columns), onset_(solver) {
  std::vector<bool> noisy(model_->states(), false);
  for (const Loading& loading : model_->loadings) noisy[loading.state] = true;
  for (int i = 0; i < model_->states(); ++i) {
    const bool is_precise = !noisy[i] && model_->stepping.variance_tolerance > 0;
    first_shares_.push_back(is_precise ? kShareWhileDecaying : kShareOfLargest);
    if (is_precise && model_->has_bounds(i)) quiet_bounded_.push_back(i);
  }
  std::vector<bool> kicked = noisy;
  for (const int row : model_->averaging.rows) kicked[row] = true;
  if (model_->averaging.exists()) homogenised_.emplace(solver);
  if (model_->stepping.may_turn_stiff && !model_->loadings.empty() && model_->states() > 1)
    linear_noise_.emplace(solver);
  for (const auto [row, column] : solver.drift().pattern()) {
    has_quiet_states_ = has_quiet_states_ || (!noisy[row] && noisy[column]);
    has_quiet_slow_states_ = has_quiet_slow_states_ || (!kicked[row] && kicked[column]);
  }
  for (const auto [state, other, out, back] : solver.drift().round_trips()) {
    if (noisy[state]) squaring_.push_back({2 * state + (state == other ? 0 : 1), out, back});
  }
}

void StepError::begin(ConstView states, int members, ConstView offsets, double gap) {
  const int size = model_->states();
  members_ = members;
  gap_ = gap;
  for (Matrix* each : {&largest_, &shares_, &ends_, &estimates_}) each->reshape(size, members);
  peaks_.assign(padded(members), 0);
  ranges_.reshape(0, 0);
  if (columns_ == Columns::kShortRuns) loosen_fast_states(states);
  for (int i = 0; i < size; ++i) {
    std::fill_n(shares_[i], members, first_shares_[i]);
    for (int j = 0; j < members; ++j) {
      largest_[i][j] = std::abs(states[i][j]);
      peaks_[j] = std::max(peaks_[j], largest_[i][j]);
    }
  }
  has_neighbours_ = offsets.data != nullptr && model_->stepping.variance_tolerance > 0;
  if (has_neighbours_) {
    offsets_.reshape(size, members);
    copy_block(offsets_, offsets, size, members);
    largest_offsets_.reset(size, members);
  }
  if (signs_.columns() == members) return;
  signs_.reshape(solver_->draws().last, members);
  for (int k = 0; k < signs_.rows(); ++k) std::fill_n(signs_[k], members, k % 3 == 1 ? -1.0 : 1.0);
}

void StepError::loosen_fast_states(ConstView states) {
  if (ranges_.rows() > 0) return;
  ranges_.reset(model_->slowest().first, members_);
  origins_ = ranges_;
  copy_block(origins_, states, origins_.rows(), members_);
}

// A state that has only ever been zero has no size of its own, and borrows from the others.
double StepError::size_of(ConstView states, int state, int member) const {
  const double largest = largest_[state][member];
  double size = std::max({std::abs(states[state][member]), std::abs(ends_[state][member]),
                          shares_[state][member] * largest});
  for (int i = 0; largest == 0 && i < std::min(ends_.rows(), 64); ++i) {
    size = std::max(size, kBorrowedShare * std::abs(ends_[i][member]));
  }
  return size + 1e-300;
}

void StepError::try_drift(ConstView states, const Step& step) {
  const int size = model_->states();
  combine(ends_, 0, states, 1, size, members_);
  combine(estimates_, 0, solver_->embedded_scheme(step.scheme).try_step(ends_, members_, step), 1,
          size, members_);
}

void StepError::measure_drift(ConstView states, const Step& step) {
  constexpr double kSlightError = 0.05;  // hardly holds back the next step
  const int size = model_->states();
  // A step with noise is taken in two halves, which are that much more accurate.
  const double allowed = model_->stepping.tolerance * (signs_.rows() > 0 ? 4 : 1);
  // Fast states of which only the law counts are measured by their range, and as a variance is.
  const bool is_loose = step.start.fast_speed < 1 || columns_ == Columns::kShortRuns;
  const double by_range =
      is_loose ? model_->stepping.variance_tolerance / (2 * model_->stepping.tolerance) : 0;
  onset_.begin({states, ends_, members_, step, gap_});
  for (int i = 0; i < size; ++i) {
    // A flow that stops at a bound has a kink there, where no step could keep the state's digits.
    const bool may_be_stopped = model_->is_flow_end[i] && step.length < 1e-6 * gap_;
    const bool is_plain = !may_be_stopped && i >= ranges_.rows();
    for (int first = 0; first < members_; first += kLanes) {
      if (is_plain && measure_ordinary_lanes(states, i, first, allowed)) continue;
      for (int j = first; j < std::min(first + kLanes, members_); ++j) {
        // Most errors are ruled out without a closer look at the state's size.
        if (std::abs(estimates_[i][j]) <= errors_[j] * allowed * std::abs(ends_[i][j])) continue;
        const double own =
            std::max({size_of(states, i, j), may_be_stopped ? kShareOfLargest * largest_[i][j] : 0,
                      i < ranges_.rows() ? by_range * ranges_[i][j] : 0});
        double error = std::abs(estimates_[i][j]) / (allowed * own);
        if (own < kBorrowedShare * peaks_[j] && error > std::max(errors_[j], kSlightError)) {
          const double coming =
              onset_.coming_size(i, j, largest_[i][j], kShareWhileDecaying * peaks_[j]);
          error *= own / std::clamp(coming, own, kBorrowedShare * peaks_[j]);
        }
        errors_[j] = std::max(errors_[j], error < kHuge ? error : kHuge);
      }
    }
  }
}

// The same for a whole run of lanes at once, if all are finite and have sizes of their own.
bool StepError::measure_ordinary_lanes(ConstView states, int state, int first, double allowed) {
  if (first + kLanes > members_) return false;
  const auto largest = lanes_at(largest_[state] + first);
  const Lanes starts = lanes_at(states[state] + first).abs();
  const Lanes ends = lanes_at(ends_[state] + first).abs();
  const Lanes sizes = starts.max(ends).max(lanes_at(shares_[state] + first) * largest) + 1e-300;
  const Lanes errors = lanes_at(estimates_[state] + first).abs() / (allowed * sizes);
  const Lanes margins = largest.min(sizes - kBorrowedShare * lanes_at(peaks_.data() + first));
  if (!((errors + starts + ends).sum() < kHuge && margins.minCoeff() > 0)) return false;
  lanes_at(errors_.data() + first) = lanes_at(errors_.data() + first).max(errors);
  return true;
}

// A state is put back within its bounds only as a step ends, so one that leaves them and turns
// within the step comes out too low or too high. A parabola says by how much.
void StepError::measure_dips(ConstView states, const Step& step) {
  const Drift& drift = step.scheme == SchemeKind::kHomogenised
                           ? solver_->homogenised_scheme().mean_drift()
                           : solver_->drift();
  drift.evaluate(first_rates_, states, members_, step.at(0));
  drift.evaluate(last_rates_, ends_, members_, step.at(1));
  for (const int i : quiet_bounded_) {
    for (int j = 0; j < members_; ++j) {
      const double first = first_rates_[i][j];
      const double last = last_rates_[i][j];
      if (!(first * last < 0)) continue;
      const double turn = states[i][j] + first / (first - last) * first * step.length / 2;
      const double dip = turn - std::clamp(turn, model_->lower_bounds[i], model_->upper_bounds[i]);
      const double size =
          std::max(size_of(states, i, j), kShareOfLargest * std::abs(last - first) * gap_);
      const double error = square(dip / (model_->stepping.tolerance * size));
      if (error < kHuge) errors_[j] = std::max(errors_[j], error);
    }
  }
}

void StepError::measure_neighbours(ConstView states, const Step& step) {
  constexpr double kLeastOffset = 1e-8;  // of a state's size: far above the rounding
  const int size = model_->states();
  neighbours_ = offsets_;
  combine(neighbours_, 1, states, 1, size, members_);
  const ConstView own = solver_->embedded_scheme(step.scheme).try_step(neighbours_, members_, step);
  combine(neighbours_, 1, ends_, -1, size, members_);
  // Over many steps these errors add up to about that allowed in a variance.
  const double allowed = model_->stepping.variance_tolerance / 10;
  for (int i = 0; i < size; ++i) {
    for (int j = 0; j < members_; ++j) {
      const double offset =
          std::max({std::abs(offsets_[i][j]), std::abs(neighbours_[i][j]),
                    0.1 * largest_offsets_[i][j], kLeastOffset * size_of(states, i, j)});
      const double error = std::abs(own[i][j] - estimates_[i][j]) / (allowed * offset);
      if (error < kHuge) errors_[j] = std::max(errors_[j], error);
    }
  }
}

// Noise put in the middle of a step that is z of a state's time scales long misses about z^2 / 6 of
// its variance. The diagonal of the squared Jacobian gives those scales in any units.
void StepError::measure_rates(const Step& step) {
  solver_->drift().differentiate(jacobian_, kicked_, members_, step.at(0.5));
  squares_.reset(2 * model_->states(), members_);
  run_program(squaring_, {squares_, jacobian_, jacobian_, members_});
  const double scale = square(step.length) / (6 * model_->stepping.variance_tolerance);
  for (int i = 0; i < squares_.rows(); i += 2) {
    for (int j = 0; j < members_; ++j) {
      const double error = square(scale * (squares_[i][j] + std::abs(squares_[i + 1][j])));
      if (error < kHuge) errors_[j] = std::max(errors_[j], error);
    }
  }
}

// The largest squared relative change of an output of the diffusion. It is over all the members
// together, since one whose noise is about to vanish matters little.
double StepError::compare_noise(const Matrix& other) const {
  double largest = 0;
  for (int k = 0; k < other.rows(); ++k) {
    double change = 0;
    double size = 0;
    for (int j = 0; j < members_; ++j) {
      const double own = square(other[k][j]) + square(usual_noise_[k][j]);
      if (!is_alive(j) || !(own < kHuge)) continue;
      change += square(other[k][j] - usual_noise_[k][j]);
      size += own / 2;
    }
    if (size > 0) largest = std::max(largest, change / size);
  }
  return largest;
}

// The share of its variance that noise misses if it bends in time, as at a peak with equal ends.
double StepError::measure_bend(ConstView states, const Step& step) {
  Diffusion& diffusion = solver_->diffusion();
  diffusion.evaluate(states, members_, step.at(1));
  projected_noise_ = diffusion.outputs();
  diffusion.evaluate(states, members_, step.at(0.5));
  combine(projected_noise_, -1, diffusion.outputs(), 2, projected_noise_.rows(), members_);
  return std::sqrt(compare_noise(projected_noise_)) / 3;
}

// Kicks the members by an sd of the step's noise, either way. Returns the error that comes of
// changes in the noise itself.
double StepError::measure_noise(ConstView states, const Step& step) {
  const int size = model_->states();
  Diffusion& diffusion = solver_->diffusion();
  diffusion.evaluate(states, members_, step.at(0));
  usual_noise_ = diffusion.outputs();
  estimates_.reset(size, members_);
  diffusion.add_draws(estimates_, signs_, step.length);
  double by_kicks = 0;
  for (const double sign : {1.0, -1.0}) {
    kicked_ = estimates_;
    combine(kicked_, sign, states, 1, size, members_);
    if (sign > 0 || !solver_->drift().linear()) measure_rates(step);
    by_kicks = std::max(by_kicks, share_out_of_bounds(*model_, kicked_, estimates_, members_));
    if (!diffusion.reads_states()) continue;
    diffusion.evaluate(kicked_, members_, step.at(0));
    by_kicks = std::max(by_kicks, compare_noise(diffusion.outputs()));
  }
  double on_the_way = 0;
  if (!model_->diffusion.steady) {
    diffusion.evaluate(ends_, members_, step.at(1));
    on_the_way = compare_noise(diffusion.outputs()) / 6;
  }
  if (!model_->diffusion.autonomous) on_the_way = std::max(on_the_way, measure_bend(states, step));
  const double allowed = model_->stepping.variance_tolerance;
  return square(std::max(square(by_kicks / allowed), on_the_way / allowed));
}

double StepError::measure(ConstView states, Step& step, bool brief, double time_after) {
  probe_columns(alive_, states, model_->states(), members_);
  errors_.assign(padded(members_), 0);
  const Trial trial{states, ends_, members_, step, gap_, time_after, brief, errors_.data()};
  if (step.scheme == SchemeKind::kLinearNoise) {
    const bool was_curved = step.is_curved;
    const double error = measure_linear_noise(trial);
    if (error <= 1 || error == kHuge || was_curved || solver_->drift().linear()) return error;
    // The fault may lie with the fluctuations that the members start with.
    step.is_curved = true;
    const double other = measure_linear_noise(trial);
    step.is_curved = other < error / 2 || other <= 1;
    return std::min(error, other);
  }
  try_drift(states, step);
  measure_drift(states, step);
  if (!quiet_bounded_.empty()) measure_dips(states, step);
  if (has_neighbours_) measure_neighbours(states, step);
  double largest = 0;
  if (step.scheme == SchemeKind::kHomogenised) {
    largest = homogenised_->measure(trial);
  } else if (signs_.rows() > 0 && model_->stepping.variance_tolerance > 0) {
    const double of_noise = measure_noise(states, step);
    if (!brief) largest = of_noise;
  }
  return std::max(largest, pooled_error());
}

// Tails are added while they are missed, and until the last is as long as the step. The measures
// are dear, so the first that fails ends the trial.
double StepError::measure_linear_noise(const Trial& trial) {
  constexpr int kMostTails = 24;
  constexpr double kHopelessShare = 0.3;  // of a state, as the error of its drift
  Step& step = trial.step;
  const double ratio = Fluctuations::ratio_of_tails(model_->stepping);
  for (;; step.tails = std::min(step.tails + (step.tails + 1) / 2, kMostTails)) {
    try_drift(trial.states, step);
    const ConstView fast_error = solver_->linear_noise_scheme().fast_error();
    errors_.assign(errors_.size(), 0);
    for (int i = 0; i < model_->states(); ++i) {
      for (int j = 0; j < members_; j += kLanes) {
        const Lanes error = (lanes_at(estimates_[i] + j) + lanes_at(fast_error[i] + j)).abs();
        const Lanes share =
            error / (lanes_at(largest_[i] + j) + lanes_at(ends_[i] + j).abs() + 1e-300);
        trial.raise(j, (share < 1).select(share, 1) / kHopelessShare);
      }
    }
    if (pooled_error() > 1) return kHuge;
    errors_.assign(errors_.size(), 0);
    const double* const scales = solver_->linear_noise_scheme().fluctuations().scales();
    const double reach = std::pow(ratio, step.tails - 1.5);
    const bool has_room =
        step.tails < kMostTails &&
        std::any_of(scales, scales + members_, [&](double own) { return own > reach; });
    if (!linear_noise_->measure_tails(trial) || !has_room) break;
  }
  kicked_ = estimates_;
  linear_noise_->discount(estimates_);
  measure_drift(trial.states, step);
  std::swap(estimates_, kicked_);
  if (const double error = pooled_error(); error > 1) return error;
  drift_errors_ = errors_;
  const double largest = linear_noise_->measure(trial);
  if (const double error = std::max(largest, pooled_error()); error > 1) return error;
  // Whether the noise is nearly linear hardly depends on the step, and must not hold back the next.
  std::copy(drift_errors_.begin(), drift_errors_.end(), errors_.begin());
  if (has_neighbours_) {
    solver_->linear_noise_scheme().fluctuations().linearise(ends_, members_, step, 1);
    solver_->linear_noise_scheme().keep_slow_part(offsets_, step);
    measure_neighbours(trial.states, step);
  }
  return std::max(largest, pooled_error());
}

StepLimits StepError::limit(SchemeKind scheme, ConstView states, Moment moment, double time_left) {
  if (scheme == SchemeKind::kLinearNoise)
    return {linear_noise_->shortest_step(states, members_, moment)};
  if (!homogenised_->may_pay(states, members_, moment, time_left)) return {0, 0};
  StepLimits limits;
  homogenised_->limit(limits, states, members_, moment, gap_);
  // Laws that are steady and modes that are exact hold wherever a Gaussian reaches.
  if (!has_neighbours_ || model_->averaging.holds_everywhere) return limits;
  for (const double reach : {2.0, -2.0}) {
    neighbours_ = offsets_;
    combine(neighbours_, reach, states, 1, model_->states(), members_);
    homogenised_->limit(limits, neighbours_, members_, moment, gap_);
  }
  return limits;
}

// Of a large cloud of noisy paths only the law matters, so their mean error counts. The worst may
// be a hundred times that, which is still far from unstable.
double StepError::pooled_error() const {
  constexpr int kSmallestCloud = 64;
  const bool is_noisy =
      signs_.rows() > 0 && !has_neighbours_ && model_->stepping.variance_tolerance > 0;
  if (is_noisy && columns_ == Columns::kCloudPoints) return error_of_clouds();
  double sum = 0;
  double worst = 0;
  int alive = 0;
  for (int j = 0; j < members_; ++j) {
    if (!is_alive(j)) continue;
    sum += errors_[j];
    worst = std::max(worst, errors_[j]);
    ++alive;
  }
  return is_noisy && alive >= kSmallestCloud ? std::max(sum / alive, worst / 100) : worst;
}

// The largest over the lanes. Each point but the centre stands for a sixth of its cloud.
double StepError::error_of_clouds() const {
  double largest = 0;
  for (int lane = 0; lane < kLanes; ++lane) {
    double mean = 0;
    double worst = 0;
    for (int j = lane; j < members_; j += kLanes) {
      if (!is_alive(j)) continue;
      mean += errors_[j] * (j == lane ? 2.0 / 3 : 1.0 / 6);
      worst = std::max(worst, errors_[j]);
    }
    largest = std::max(largest, std::min(mean, worst));
  }
  return largest;
}

void StepError::accept(ConstView states) {
  if (has_neighbours_) std::swap(offsets_, neighbours_);
  for (int i = 0; i < ends_.rows(); ++i) {
    for (int j = 0; j < members_; j += kLanes) {
      const Lanes ends = lanes_at(ends_[i] + j);
      raise_to(largest_[i] + j, ends.abs());
      raise_to(peaks_.data() + j, lanes_at(largest_[i] + j));
      if (i < ranges_.rows()) raise_to(ranges_[i] + j, (ends - lanes_at(origins_[i] + j)).abs());
      if (has_neighbours_) raise_to(largest_offsets_[i] + j, lanes_at(neighbours_[i] + j).abs());
      const Lanes products = lanes_at(states[i] + j) * ends;
      if ((products - products.abs()).sum() == 0) continue;
      lanes_at(shares_[i] + j) = (products < 0).select(kShareOfLargest, lanes_at(shares_[i] + j));
    }
  }
}

void StepError::drop_failures(View states) const {
  for (int j = 0; j < members_; ++j) {
    if (errors_[j] > 1) fill_block(states.at(0, j), std::nan(""), model_->states(), 1);
  }
}

}  // namespace nestedsmoother
