#include "solver/slowing.h"

namespace nestedsmoother {
namespace {

constexpr int kStepsInFirstRun = 32;
// Of the runs: until their copies have met, and in all.
constexpr int kMostStepsToSettle = 2048;
constexpr int kMostSteps = 16384;

}  // namespace

Slowing::Slowing(Solver& solver)
    : solver_(&solver),
      model_(&solver.evaluator().model()),
      fast_(model_->slowest().first),
      round_trips_(solver.drift().round_trips()),
      runs_(solver) {}

void Slowing::choose_sites(ConstView states, int members) {
  const Evaluator& evaluator = solver_->evaluator();
  sites_.reshape(model_->states(), evaluator.period());
  sites_.fill(std::nan(""));
  const int count = evaluator.is_shared() ? kLanes : std::min(members, evaluator.lanes());
  for (int j = 0; j < count; ++j) {
    const int member = evaluator.is_shared() ? j * members / kLanes : j;
    copy_block(sites_.at(0, j), states.at(0, member), model_->states(), 1);
  }
}

// The rest of the way is cut into spans, of at most the slow states' own time scale.
double Slowing::find_span(const Step& rest) {
  const int sites = sites_.columns();
  solver_->drift().differentiate(scratch_, sites_, sites, rest.at(0));
  rates_.reset(model_->states(), sites);
  for (const auto [state, other, out, back] : round_trips_) {
    for (int j = 0; std::min(state, other) >= fast_ && j < sites; ++j)
      rates_[state][j] += std::abs(scratch_[out][j] * scratch_[back][j]);
  }
  double fastest = 0;
  for (int i = fast_; i < model_->states(); ++i) {
    for (int j = 0; j < sites; ++j)
      fastest = std::max(fastest, rates_[i][j] = std::sqrt(rates_[i][j]));
  }
  return rest.length / std::max(std::ceil(rest.length * fastest), 1.0);
}

// A share of what a state gains from its own noise, and of as much of the members' spread as its
// dynamics renew. Then the sites spread along the way that the span leads, so that the runs show
// the lag, and any place where the fast states stall.
void Slowing::find_allowances(ConstView states, int members, Moment moment, double span) {
  const int sites = sites_.columns();
  Diffusion& diffusion = solver_->diffusion();
  diffusion.evaluate(sites_, sites, moment);
  scratch_.reset(diffusion.products(), sites);
  diffusion.add_products(scratch_, span);
  allowances_.reset(model_->states(), sites);
  for (const auto& [row, column, product, weight] : diffusion.terms()) {
    if (row == column)
      combine(allowances_.at(row, 0), 1, scratch_.at(product, 0), weight, 1, sites);
  }
  solver_->drift().evaluate(scratch_, sites_, sites, moment);
  sizes_ = sites_;
  for (int i = fast_; i < model_->states(); ++i) {
    double sum = 0;
    double squares = 0;
    int count = 0;
    for (int j = 0; solver_->evaluator().is_shared() && j < members; ++j) {
      if (!std::isfinite(states[i][j])) continue;
      squares += count > 0 ? square(states[i][j] - sum / count) * count / (count + 1) : 0;
      sum += states[i][j];
      ++count;
    }
    for (int j = 0; j < sites; ++j) {
      const double move =
          span * scratch_[i][j] + (j % 2 == 0 ? 1 : -1) * std::sqrt(allowances_[i][j]);
      sites_[i][j] += move * (kLanes - 1 - j % kLanes) / (kLanes - 1);
      sizes_[i][j] = std::max(std::abs(sizes_[i][j]), std::abs(sites_[i][j]));
      allowances_[i][j] += squares / std::max(count, 1) * std::min(rates_[i][j] * span, 1.0);
      allowances_[i][j] *= model_->stepping.variance_tolerance;
    }
  }
  model_->clamp(sites_, sites);
}

// A run of time t gives the mean drift with a variance in proportion to 1 / t. Besides its
// allowance, a state may err by the tolerance in each step.
double Slowing::time_for_noise(double window, double span, double step) const {
  double longest = 0;
  for (int i = fast_; i < model_->states(); ++i) {
    longest = std::max(longest, runs_.pool([&](int j) -> Lanes {
      const Lanes noise = runs_.between(i, j) * window * square(span);
      const auto allowance = lanes_at(allowances_[i] + j);
      const Lanes by_steps = (model_->stepping.tolerance * lanes_at(sizes_[i] + j)).square() / step;
      return 2 * noise / (allowance + (allowance.square() + 4 * by_steps * noise).sqrt() + 1e-300);
    }));
  }
  return longest;
}

// On their way from where the members stand, the first copies gained more or less than they do
// now. What chance does not explain of that is the lag. Hidden fast states are judged together.
double Slowing::time_for_lag(double window, double span, double step) const {
  const Stepping& stepping = model_->stepping;
  const auto squared_lag = [&](int i, int j) -> Lanes {
    const Lanes lag = lanes_at(early_[i] + j) - window * runs_.mean(i, j);
    return (lag.square() - 4 * square(window) * runs_.between(i, j)).max(0);
  };
  double longest = 0;
  double typical = 0;
  for (int i = 0; stepping.slowing == SlowingRule::kAlways && i < fast_; ++i) {
    typical += runs_.pool([&](int j) { return runs_.within(i, j); }) / fast_;
  }
  double mean_square = 0;  // of the times that the fast states ask for
  for (int i = 0; i < model_->states(); ++i) {
    const double own = runs_.pool([&](int j) -> Lanes {
      const Lanes least =
          (stepping.tolerance * lanes_at(sizes_[i] + j)).square() * (window / step) + 1e-300;
      if (i >= fast_)
        return (squared_lag(i, j) / (lanes_at(allowances_[i] + j) + least)).sqrt() * span;
      return (squared_lag(i, j) /
              (stepping.variance_tolerance * runs_.within(i, j).max(typical) + least))
          .sqrt();
    });
    if (i < fast_ && stepping.slowing == SlowingRule::kAlways) {
      mean_square += square(own) / fast_;
    } else {
      longest = std::max(longest, own);
    }
  }
  // The mean site has gone half of the way.
  return std::max(longest * (solver_->evaluator().is_shared() ? 2 : 1), std::sqrt(mean_square));
}

// Each run is as long as all before it. The longer the copies have mixed, the further what they
// show is trusted beyond their time.
Slowing::Choice Slowing::choose(ConstView states, int members, const Step& rest, double step) {
  choose_sites(states, members);
  const double span = find_span(rest);
  // The runs may cost a quarter of what they could save. Their steps are the cheaper by far.
  const double affordable =
      span * std::min(0.5, 1.0 * padded(members) / (ShortRuns::kCopies * sites_.columns()));
  double window = kStepsInFirstRun * step;
  if (2 * window > affordable) return {};
  find_allowances(states, members, rest.at(0), span);
  runs_.begin(sites_, rest.at(0), step);
  early_.reset(model_->states(), sites_.columns());
  const bool must_forget = model_->stepping.slowing == SlowingRule::kIfForgetful;
  bool is_settled = false;
  for (double elapsed = 0; elapsed + window <= affordable; elapsed += window, window = elapsed) {
    if (!runs_.run(window, is_settled ? kMostSteps : kMostStepsToSettle)) break;
    is_settled = elapsed > 0 && runs_.has_settled() && (!must_forget || runs_.has_forgotten());
    if (is_settled) {
      const double usual_step = 2 * window / runs_.steps();
      const double share = runs_.mixing();
      double time = std::max(time_for_noise(window, span, usual_step),
                             time_for_lag(window, span, usual_step));
      // Where the fast states themselves count, a span must hold some tens of their time scales.
      time = std::max(
          time,
          must_forget
              ? window * std::max(2.0, 3 * share / std::sqrt(model_->stepping.variance_tolerance))
              : window / 2);
      if (time <= window * std::max(2.0, 1 / share))
        return time < span / 2 ? Choice{time / span, span} : Choice{};
      if (time > 4 * span) break;
    }
    for (int i = 0; i < model_->states(); ++i) {
      for (int j = 0; j < sites_.columns(); j += kLanes) {
        lanes_at(early_[i] + j) += window / 2 * (runs_.mean(i, 0, j) + runs_.mean(i, 1, j));
      }
    }
  }
  return {};
}

}  // namespace nestedsmoother
