#include "average/fast_laws.h"

#include <utility>

namespace nestedsmoother {
namespace {

// Of its mean: a narrower law is lost in the rounding.
constexpr double kLeastSd = 1e-9;
constexpr int kMostGridMoves = 60;
constexpr std::size_t kMostRecentLaws = 2048;

}  // namespace

FastLaws::FastLaws(Evaluator& evaluator, const AveragingPlan& plan)
    : evaluator_(&evaluator),
      plan_(&plan),
      drift_(&evaluator.model().scales.front().drift),
      laws_(plan.states.size()) {
  for (const AveragedState& own : plan.states) {
    rules_.push_back(own.is_linear ? ModeRule::for_normal_law(own.modes, own.nodes) : ModeRule());
  }
}

void FastLaws::find(ConstView states, int members, Moment moment) {
  const Model& model = evaluator_->model();
  if (plan_->has_steady_laws) {
    const std::pair wanted(evaluator_->revision(), moment.fast_speed);
    if (std::exchange(found_for_, wanted) == wanted) return;
    members = evaluator_->is_shared() ? 1 : evaluator_->lanes();
    period_ = evaluator_->period();
    points_.reset(model.states(), members);
  } else {
    period_ = padded(members);
    points_.reshape(model.states(), members);
    combine(points_, 0, states, 1, model.states(), members);
    for (const AveragedState& own : plan_->states) std::fill_n(points_[own.state], period_, 0.0);
  }
  table_.reshape(length(plan_->states) * kParts, period_);
  values_.reshape(model.diffusion.outputs, members);
  evaluator_->evaluate(model.diffusion, values_, points_, members, moment);
  for (int place = 0; place < length(plan_->states); ++place) {
    const AveragedState& own = plan_->states[place];
    double* const noise = table_[place * kParts + kNoise];
    for (int j = 0; j < padded(members); j += kLanes) {
      lanes_at(noise + j) = (own.weight * lanes_at(values_[own.output] + j)).square();
    }
  }
  values_.reshape(drift_->outputs, members);
  slopes_.reshape(length(drift_->pattern), members);
  evaluator_->evaluate(*drift_, values_, points_, members, moment);
  evaluator_->differentiate(*drift_, slopes_, points_, members, moment);
  for (int place = 0; place < length(plan_->states); ++place) {
    if (is_linear(place)) find_normal_law(place, members);
  }
  for (int place = 0; place < length(plan_->states); ++place) {
    if (!is_linear(place)) find_on_grids(place, members, moment);
  }
  if (!plan_->has_steady_laws || !evaluator_->is_shared()) return;
  for (int i = 0; i < table_.rows(); ++i) std::fill_n(table_[i] + 1, kLanes - 1, table_[i][0]);
  for (std::vector<SharedLaw>& laws : laws_) {
    if (!laws.empty()) std::fill(laws.begin() + 1, laws.end(), laws.front());
  }
}

void FastLaws::find_normal_law(int place, int members) {
  const AveragedState& own = plan_->states[place];
  for (int j = 0; j < members; j += kLanes) {
    const auto out = [&](Part which) { return lanes_at(table_[place * kParts + which] + j); };
    Lanes rate = Lanes::Zero();
    for (const int entry : own.own_slopes) rate -= lanes_at(slopes_[entry] + j);
    out(kRate) = (rate > 0).select(rate, std::nan(""));
    const Lanes memory = out(kRate).inverse();
    out(kMean) = lanes_at(values_[own.state] + j) * memory;
    out(kSd) = (out(kNoise) * memory / 2).sqrt().max(kLeastSd * out(kMean).abs() + 1e-30);
    out(kPrecision) = out(kSd).inverse();
  }
}

// Every search starts from the same points, so that no law depends on which were found before.
void FastLaws::find_on_grids(int place, int members, Moment moment) {
  const AveragedState& own = plan_->states[place];
  const Marginal& initial = evaluator_->model().initial[own.state];
  const double reach = 4 * (initial.sd > 0 ? initial.sd : 1);
  grids_.resize(members);
  std::vector<int> searching;
  for (int j = 0; j < members; ++j) {
    grids_[j] = {initial.mean - reach, initial.mean + reach, table_[place * kParts + kNoise][j]};
    searching.push_back(j);
  }
  laws_[place].assign(period_, nullptr);
  const auto is_over = [&](int j) {
    if (!grids_[j].is_usable()) return true;
    if (!grids_[j].settle()) return false;
    if (recent_.size() > kMostRecentLaws) recent_.clear();
    SharedLaw& law = recent_[grids_[j]];
    if (!law) law = std::make_shared<StationaryLaw>(grids_[j], own.modes);
    laws_[place][j] = law;
    return true;
  };
  for (int move = 0; move < kMostGridMoves && !searching.empty(); ++move) {
    stop_if_thread_cancelled();
    for (int i = 0; i < DriftGrid::kPoints; ++i) {
      for (const int j : searching) points_[own.state][j] = grids_[j].point(i);
      evaluator_->evaluate(*drift_, values_, points_, members, moment);
      for (const int j : searching) grids_[j].drift[i] = values_[own.state][j];
    }
    searching.erase(std::remove_if(searching.begin(), searching.end(), is_over), searching.end());
  }
  for (int j = 0; j < members; j += kLanes) {
    lanes_at(table_[place * kParts + kMean] + j) =
        gather(place, j, [](const StationaryLaw& law, int) { return law.mean(); });
  }
}

// Those of a normal law are Hermite's polynomials.
void FastLaws::modes(LaneMatrix& out, int place, const Lanes& values, int at) const {
  const AveragedState& own = plan_->states[place];
  Lanes* const modes = &out[own.first_mode];
  if (own.is_linear) {
    modes[0].setOnes();
    modes[1] = score(place, values, at);
    for (int k = 2; k < own.modes; ++k) {
      modes[k] = (modes[1] * modes[k - 1] - std::sqrt(k - 1) * modes[k - 2]) * (1 / std::sqrt(k));
    }
    return;
  }
  std::fill_n(modes, own.modes, Lanes::Constant(std::nan("")));
  for (int lane = 0; lane < kLanes; ++lane) {
    if (const SharedLaw& law = laws_[place][at + lane])
      law->modes(values[lane], &modes[0][lane], kLanes);
  }
}

LaneFlags FastLaws::covers(int place, const Lanes& values, double reach, int at) const {
  if (!is_linear(place)) {
    return gather(place, at, [&](const StationaryLaw& law, int lane) {
             return law.covers(values[lane]) ? 1.0 : 0.0;
           }) == 1;
  }
  const Lanes variance = part(place, kNoise, at) / (2 * part(place, kRate, at));
  return score(place, values, at).abs() < reach && part(place, kSd, at).square() < 2 * variance;
}

}  // namespace nestedsmoother
