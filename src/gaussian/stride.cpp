#include "gaussian/stride.h"

#include <map>

namespace nestedsmoother {
namespace {

// A small error in the variances, made at every row, biases an unknown noise by ever more of its
// sd. So the errors, as shares of the states' sds, are squared and summed over the states and the
// rows so far, and held to this.
constexpr double kLargestSquares = 0.25;
// The errors of exchanges between states have either sign. Those of decay all have one, and must
// count for more if the bias is to stay under a quarter of an sd.
constexpr double kWeightOfDecay = 3;
// The first rows count as so many, which keeps each one's error under 1%.
constexpr double kFewestRows = 2500;

std::vector<Entry> entries_of_both_scales(const Model& model) {
  std::vector<Entry> entries;
  for (const Scale& scale : model.scales) {
    for (const Entry entry : scale.drift.pattern)
      entries.push_back({scale.first + entry.row, entry.column});
  }
  return entries;
}

// For each state, its entries in the Jacobian of the fast drift.
std::vector<std::vector<int>> fast_rows(const Model& model) {
  std::vector<std::vector<int>> rows(model.states());
  const std::vector<Entry>& pattern = model.scales.front().drift.pattern;
  for (int k = 0; k < length(pattern); ++k) rows[pattern[k].row].push_back(k);
  return rows;
}

}  // namespace

bool Stride::suits(const Model& model) {
  const Scale& fast = model.scales.front();
  if (model.stepping.scheme != SchemeKind::kEuler || model.scales.size() != 2 ||
      model.is_linear() || model.diffusion.exists() || !fast.drift.autonomous ||
      !fast.correlation.independent()) {
    return false;
  }
  // The tangent has a term for each chain at most, and the sub-steps together one for each entry.
  const std::vector<Entry> entries = entries_of_both_scales(model);
  const std::vector<std::vector<int>> rows = fast_rows(model);
  std::size_t chains = 0;
  for (const Entry entry : entries) chains += rows[entry.column].size();
  return chains < fast.steps * entries.size();
}

Stride::Stride(Evaluator& evaluator)
    : evaluator_(&evaluator),
      model_(&evaluator.model()),
      early_share_(0.5 - 0.5 / model_->substeps()),
      entries_(entries_of_both_scales(*model_)),
      bends_(algebra_, *model_),
      jacobian_(length(entries_), 1),
      slopes_(entries_.size()),
      middle_(model_->states(), 1) {
  MapPattern pattern{model_->states(), model_->states(), {}};
  std::map<std::pair<int, int>, int> places;
  const auto place_of = [&](int row, int column) {
    const auto [found, is_new] = places.emplace(std::pair(row, column), length(places));
    if (is_new) pattern.terms.push_back({{row, column}, found->second});
    return found->second;
  };
  for (int i = 0; i < model_->states(); ++i) pattern.terms.push_back({{i, i}});
  const std::vector<std::vector<int>> rows = fast_rows(*model_);
  for (int outer = 0; outer < length(entries_); ++outer) {
    const auto [row, column] = entries_[outer];
    places_.push_back(place_of(row, column));
    for (const int inner : rows[column]) {
      chains_.push_back({outer, inner, place_of(row, entries_[inner].column)});
      if (entries_[inner].column == row && row < model_->slowest().first)
        loops_.push_back(chains_.back());
    }
  }
  tangent_ = SparseMap(pattern);
  values_.resize(places.size());
  for (const Level level : {kFast, kSlow}) {
    const Scale& scale = model_->scales[level];
    if (!scale.drift.linear && !scale.drift.pattern.empty())
      curvatures_[level].emplace(evaluator, scale, 1);
  }
}

void Stride::differentiate(Level level, ConstView states, Moment moment) {
  const Equation& drift = model_->scales[level].drift;
  const int first = level == kFast ? 0 : length(entries_) - length(drift.pattern);
  evaluator_->differentiate(drift, jacobian_, states, 1, moment);
  copy_block(as_column(slopes_.data() + first), jacobian_, length(drift.pattern), 1);
}

bool Stride::is_accurate(const Matrix& covariance, ConstView means, const Step& step,
                         const Row& row) {
  if (step.scheme != SchemeKind::kEuler) return false;
  evaluator_->update_sds(step.start);
  variances_.clear();
  for (const Level level : {kFast, kSlow}) {
    differentiate(level, means, step.start);
    const Scale& scale = model_->scales[level];
    const ConstView sds = evaluator_->noise(scale).sds;
    for (int i = 0, state = scale.first; i < scale.size(); ++i, ++state)
      variances_.push_back(covariance[state][state] + step.length * square(sds[i][0]));
  }
  // The slow states' own part of the tangent is exact.
  const int fast = model_->slowest().first;
  changes_.assign(model_->states(), 0);
  for (int k = 0; k < length(entries_); ++k) {
    const auto [state, source] = entries_[k];
    const double weight = state == source ? kWeightOfDecay : 1;
    if (std::min(state, source) < fast)
      changes_[state] += weight * square(slopes_[k]) * variances_[source];
  }
  // A step that moves a fast state's error by x of its sds leaves out x^3 / 6. A slow state sees
  // the fast ones a sub-step early, and too much of their noise.
  double squares = 0;
  for (int i = 0; i < model_->states(); ++i) {
    if (changes_[i] == 0) continue;
    const double x2 = square(step.length) * changes_[i] / variances_[i];
    squares += i < fast ? x2 * x2 * x2 / 36 : x2 / square(model_->substeps()) + x2 * x2 / 36;
  }
  return squares * square(row.steps) * std::max(row.index + 1.0, kFewestRows) <= kLargestSquares;
}

void Stride::take(Matrix& covariance, Solver& solver, View means, int count, const Step& step,
                  Bend& bend) {
  const int substeps = model_->substeps();
  solver.take_euler_step(means, count, step, [&](const Stage& stage, ConstView seen) {
    if (stage.index == substeps) differentiate(kSlow, seen, stage.start);
    if (stage.index == substeps / 2) {
      differentiate(kFast, seen, stage.start);
      copy_block(middle_, seen, model_->states(), 1);
    }
    return Forcing{};
  });
  find_tangent(step.length);
  evaluator_->update_sds(step.start);
  add_own_noise(covariance, kFast, early_share_ * step.length);
  algebra_.transform(spare_, tangent_, covariance);
  std::swap(covariance, spare_);
  const int states = model_->states();
  if (bend.shifts.empty()) {
    combine(spare_, 0.5, covariance, 0.5, states, states);
    bend = find_bend(spare_, step);
  }
  kernels().combine(means, 0, means, 1, bend.shifts.data(), states, count);
  for (const Scale& scale : model_->scales)
    bends_.add(covariance, scale.first, scale.size(), as_column(&bend.variances[scale.first]));
  add_own_noise(covariance, kFast, (1 - early_share_) * step.length);
  remove_excess_noise(covariance, step.length);
  add_own_noise(covariance, kSlow, step.length);
}

// Over many rows the shifts of the means are worth several sds of a parameter. So they too must be
// right to second order: they arise in the middle of the step, and the rest of it carries them on.
Stride::Bend Stride::find_bend(const Matrix& at_middle, const Step& step) {
  changes_.assign(model_->states(), 0);
  Bend bend{{}, changes_};
  for (const Level level : {kFast, kSlow}) {
    std::optional<Curvature>& curvature = curvatures_[level];
    if (!curvature) continue;
    const Scale& scale = model_->scales[level];
    curvature->evaluate(middle_, 1, at_middle, step.start, step.length);
    copy_block(as_column(&changes_[scale.first]), curvature->shifts(), scale.size(), 1);
    copy_block(as_column(&bend.variances[scale.first]), curvature->variances(), scale.size(), 1);
  }
  bend.shifts = changes_;
  const int fast = model_->slowest().first;
  const double rest = early_share_ * step.length;
  for (int k = 0; k < length(entries_); ++k) {
    const auto [row, column] = entries_[k];
    if (column < fast) bend.shifts[row] += rest * slopes_[k] * changes_[column];
  }
  return bend;
}

void Stride::add_own_noise(Matrix& covariance, Level level, double length) {
  const Scale& scale = model_->scales[level];
  add_noise(
      algebra_, [&](int i, int j) { return covariance[scale.first + i] + scale.first + j; },
      evaluator_->noise(scale), scale.size(), [](int i) { return i; }, length);
}

// Noise that goes in at the two ends spreads further, in the second order, than noise that goes in
// all the way. An unknown noise would be estimated too low by that much, so the variances lose it.
void Stride::remove_excess_noise(Matrix& covariance, double step_length) {
  const Scale& fast = model_->scales[kFast];
  const ConstView sds = evaluator_->noise(fast).sds;
  changes_.assign(fast.size(), 0);
  for (int k = 0; k < length(fast.drift.pattern); ++k) {
    const auto [row, column] = entries_[k];
    if (column < fast.size()) changes_[row] += square(slopes_[k] * sds[column][0]);
  }
  for (const Chain loop : loops_) {
    const int state = entries_[loop.outer].row;
    changes_[state] += slopes_[loop.outer] * slopes_[loop.inner] * square(sds[state][0]);
  }
  const double excess = (1 - 1 / square(fast.steps)) / 6 * square(step_length);
  for (int i = 0; i < fast.size(); ++i) {
    covariance[i][i] -=
        step_length * std::min(excess * changes_[i], (1 - early_share_) * square(sds[i][0]));
  }
}

void Stride::find_tangent(double step_length) {
  std::fill(values_.begin(), values_.end(), 0.0);
  double* const values = values_.data();
  const double* const slopes = slopes_.data();
  for (const Chain& chain : chains_)
    values[chain.place] += slopes[chain.outer] * slopes[chain.inner];
  const double weight = early_share_ * step_length;
  for (double& value : values_) value *= weight;
  for (int k = 0; k < length(places_); ++k) values[places_[k]] += slopes[k];
  tangent_.fill(0, as_column(values), step_length);
}

}  // namespace nestedsmoother
