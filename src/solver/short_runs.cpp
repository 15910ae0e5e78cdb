#include "solver/short_runs.h"

#include <map>

#include "math/random.h"

namespace nestedsmoother {

ShortRuns::ShortRuns(Solver& solver)
    : solver_(&solver),
      model_(&solver.evaluator().model()),
      fast_(model_->slowest().first),
      pace_(solver, Columns::kShortRuns) {
  std::map<int, bool> sources;
  for (const Loading& loading : model_->loadings) sources[loading.source] = loading.state >= fast_;
  for (const auto& [source, is_slow] : sources) is_slow_source_.push_back(is_slow);
}

void ShortRuns::begin(const Matrix& sites, Moment moment, double step) {
  period_ = sites.columns();
  moment_ = moment;
  steps_ = 0;
  const int size = model_->states();
  probe_columns(alive_, sites, size, period_);
  states_.reshape(size, kCopies * period_);
  for (int copy = 0; copy < kCopies; ++copy)
    copy_block(states_.at(0, copy * period_), sites, size, period_);
  solver_->drift().evaluate(means_, sites, period_, moment);
  normals_.reshape(fast_, period_);
  Draws{}.normals(Purpose::kShortRuns, normals_, fast_, period_);
  reaches_.reshape(fast_, period_);
  for (int i = 0; i < fast_; ++i) {
    for (int j = 0; j < period_; ++j) {
      const double move = means_[i][j] * step;
      reaches_[i][j] = std::copysign(
          2 * (std::abs(sites[i][j]) + model_->initial[i].sd + std::abs(move)), normals_[i][j]);
      states_[i][period_ + j] += move * normals_[i][j] / 4;
      states_[i][2 * period_ + j] += reaches_[i][j];
      states_[i][3 * period_ + j] -= reaches_[i][j];
    }
  }
  model_->clamp(states_, states_.columns());
}

// The slow states get none of their own noise.
ConstView ShortRuns::draw(const Step& step) {
  const int rows = solver_->draws().total(step);
  const int sources = length(is_slow_source_);
  normals_.reshape(rows, states_.columns());
  Draws{}.for_step(++steps_).normals(Purpose::kShortRuns, normals_, rows, states_.columns());
  for (int k = 0; k < (step.scheme == SchemeKind::kHomogenised ? sources : rows); ++k) {
    if (is_slow_source_[k % sources]) std::fill_n(normals_[k], states_.columns(), 0.0);
  }
  return normals_;
}

// The sums are taken about the origins, which keeps their digits.
void ShortRuns::add_step(double length) {
  const int columns = states_.columns();
  for (int i = 0; i < fast_; ++i) {
    for (int j = 0; j < columns; j += kLanes) {
      const Lanes offset = lanes_at(states_[i] + j) - lanes_at(origins_[i] + j);
      lanes_at(means_[i] + j) += length * offset;
      lanes_at(squares_[i] + j) += length * offset.square();
    }
    for (int j = 0; j < period_; j += kLanes) {
      lanes_at(separations_[i] + j) +=
          length * (lanes_at(states_[i] + j) - lanes_at(states_[i] + period_ + j)).square();
    }
  }
  const int slow = model_->states() - fast_;
  combine(states_.at(fast_, 0), 1, origins_.at(fast_, 0), -1, slow, columns);
  combine(means_.at(fast_, 0), 1, states_.at(fast_, 0), 1, slow, columns);
  combine(states_.at(fast_, 0), 0, origins_.at(fast_, 0), 1, slow, columns);
}

bool ShortRuns::run(double duration, int most_steps) {
  const int columns = states_.columns();
  origins_ = states_;
  means_.reset(model_->states(), columns);
  squares_.reset(fast_, columns);
  separations_.reset(fast_, period_);
  Row row;
  row.start = moment_.time;
  row.time = moment_.time + duration;
  row.steps = 1;
  row.held_inputs = row.inputs = moment_.inputs;
  if (!(row.time > row.start)) return false;
  for (pace_.begin(row, states_, columns); !pace_.done();) {
    if (steps_ >= most_steps) return false;
    const Step step = pace_.next(states_);
    const ConstView normals = draw(step);
    solver_->advance_with_noise(states_, columns, step, [&](int /*stage*/) { return normals; });
    add_step(step.length);
  }
  for (Matrix* sums : {&means_, &squares_, &separations_}) {
    combine(*sums, 0, *sums, 1 / (row.time - row.start), sums->rows(), sums->columns());
  }
  for (int i = 0; i < fast_; ++i) add_products(squares_[i], means_[i], means_[i], columns, -1);
  combine(means_, 1, origins_, 1, fast_, columns);
  return true;
}

Lanes ShortRuns::mean(int state, int lane) const {
  Lanes sum = Lanes::Zero();
  for (int copy = 0; copy < kCopies; ++copy) sum += mean(state, copy, lane);
  return sum / kCopies;
}

Lanes ShortRuns::between(int state, int lane) const {
  const Lanes centre = mean(state, lane);
  Lanes sum = Lanes::Zero();
  for (int copy = 0; copy < kCopies; ++copy) sum += (mean(state, copy, lane) - centre).square();
  return sum / (kCopies - 1);
}

Lanes ShortRuns::within(int state, int lane) const {
  Lanes sum = Lanes::Zero();
  for (int copy = 0; copy < kCopies; ++copy)
    sum += lanes_at(squares_[state] + copy * period_ + lane).abs();
  return sum / kCopies;
}

// They differ by less than they vary, or by little of what they did at first. But parts of a field
// that is held may lock into any of several patterns. There it is enough that the far copies have
// forgotten on which side they began.
bool ShortRuns::has_settled() const {
  constexpr double kMostMemory = 0.4;
  const bool is_field = model_->stepping.slowing == SlowingRule::kAlways;
  for (int i = 0; i < fast_; ++i) {
    const auto reach = [&](int j) -> Lanes { return lanes_at(reaches_[i] + j) + 1e-150; };
    const auto memory = [&](int j) -> Lanes {
      return (mean(i, 2, j) - mean(i, 3, j)) / (2 * reach(j));
    };
    const auto distance = [&](int j) -> Lanes {
      return between(i, j) / (within(i, j) + (reach(j) / 12).square());
    };
    if (is_field ? pool(memory, true) > kMostMemory : pool(distance) > 1) return false;
  }
  return true;
}

// Copies that are independent are twice their variance apart.
bool ShortRuns::has_forgotten() const {
  for (int i = 0; i < fast_; ++i) {
    const auto memory = [&](int j) -> Lanes {
      return within(i, j) / (within(i, j) + lanes_at(separations_[i] + j) + 1e-300);
    };
    if (pool(memory) > 0.6) return false;
  }
  return true;
}

double ShortRuns::mixing() const {
  double sum = 0;
  for (int i = 0; i < fast_; ++i) {
    sum += pool(
        [&](int j) -> Lanes { return between(i, j) / (between(i, j) + within(i, j) + 1e-300); });
  }
  return sum / fast_;
}

}  // namespace nestedsmoother
