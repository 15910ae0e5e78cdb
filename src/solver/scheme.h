// A scheme takes all the states through a step together, without noise. Euler's has none of its
// own, as it takes the scales in turn: see Solver.
#pragma once

#include <map>
#include <memory>

#include "model/row.h"

namespace nestedsmoother {

// Two entries of the Jacobian that lead from a state to another and back, or twice to itself. Their
// products give the rates of the states in any units.
struct RoundTrip {
  int state;
  int other;
  int out;
  int back;
};

// The drift of every scale, as one function.
class Drift {
 public:
  explicit Drift(Evaluator& evaluator) : evaluator_(&evaluator) {
    for (const Scale& scale : evaluator.model().scales) {
      for (const auto [row, column] : scale.drift.pattern) {
        product_.push_back({scale.first + row, length(pattern_), column});
        pattern_.push_back({scale.first + row, column});
      }
      linear_ = linear_ && scale.drift.linear;
      steady_ = steady_ && scale.drift.steady;
      autonomous_ = autonomous_ && scale.drift.autonomous;
    }
  }

  virtual ~Drift() = default;

  int size() const { return evaluator_->model().states(); }
  const std::vector<Entry>& pattern() const { return pattern_; }
  std::vector<RoundTrip> round_trips() const {
    std::multimap<std::pair<int, int>, int> entries;
    for (int k = 0; k < length(pattern_); ++k)
      entries.insert({{pattern_[k].row, pattern_[k].column}, k});
    std::vector<RoundTrip> trips;
    for (int k = 0; k < length(pattern_); ++k) {
      const auto [row, column] = pattern_[k];
      const auto [first, end] = entries.equal_range({column, row});
      for (auto back = first; back != end; ++back) trips.push_back({row, column, k, back->second});
    }
    return trips;
  }
  bool linear() const { return linear_; }
  bool steady() const { return steady_; }
  bool autonomous() const { return autonomous_; }

  virtual void evaluate(Matrix& out, ConstView states, int members, Moment moment) const {
    out.reshape(size(), members);
    states = bounded(states, members);
    for (const Scale& scale : evaluator_->model().scales) {
      evaluator_->evaluate(scale.drift, out.at(scale.first, 0), states, members, moment);
    }
    evaluator_->hold_back_flows(out, states, members, moment);
  }

  void differentiate(Matrix& out, ConstView states, int members, Moment moment) const {
    out.reshape(length(pattern_), members);
    int first = 0;
    for (const Scale& scale : evaluator_->model().scales) {
      evaluator_->differentiate(scale.drift, out.at(first, 0), states, members, moment);
      first += length(scale.drift.pattern);
    }
  }

  // A state that its rate holds against a bound has no effect on any rate, if it moves a little.
  void drop_held_states(Matrix& jacobian, ConstView rates, ConstView states) const {
    const Model& model = evaluator_->model();
    if (!reaches_bounds(states, jacobian.columns())) return;
    for (int k = 0; k < length(pattern_); ++k) {
      const int i = pattern_[k].column;
      for (int j = 0; j < jacobian.columns(); ++j) {
        const bool is_held = rates[i][j] < 0
                                 ? states[i][j] <= model.lower_bounds[i]
                                 : rates[i][j] > 0 && states[i][j] >= model.upper_bounds[i];
        if (is_held) jacobian[k][j] = 0;
      }
    }
  }

  // By how much the states pass their bounds. Returns whether any may, and else leaves `out` alone.
  bool find_excess(Matrix& out, ConstView states, int members) const {
    if (!reaches_bounds(states, members)) return false;
    copy_rows(out, states, size(), members);
    combine(out, 1, bounded(states, members), -1, size(), members);
    return true;
  }

  // out = jacobian * in, where `in` has that many blocks: see RowOperands.
  void multiply(Matrix& out, const Matrix& jacobian, ConstView in, int blocks) const {
    out.reset(size() * blocks, jacobian.columns());
    run_program(product_, {out, jacobian, in, jacobian.columns(), blocks});
  }

 protected:
  // A scheme's inner points may lie beyond the bounds.
  ConstView bounded(ConstView states, int members) const {
    return evaluator_->within_bounds(states, members);
  }

 private:
  bool reaches_bounds(ConstView states, int members) const {
    const Model& model = evaluator_->model();
    for (int i = 0; model.is_bounded() && i < size(); ++i) {
      if (model.has_bounds(i) &&
          kernels().reaches(states[i], model.lower_bounds[i], model.upper_bounds[i], members))
        return true;
    }
    return false;
  }

  Evaluator* evaluator_;
  std::vector<Entry> pattern_;
  RowProgram product_;
  bool linear_ = true;
  bool steady_ = true;
  bool autonomous_ = true;
};

class Scheme {
 public:
  virtual ~Scheme() = default;

  // With `linearise`, it keeps what carry() needs.
  virtual void advance(View states, int members, const Step& step, bool linearise) = 0;
  // Multiplies directions by the Jacobian of that step. They are laid out as in RowOperands.
  virtual void carry(View directions, int blocks) = 0;
  // A state at the end of a step depends on those that it reaches through at most so many links.
  virtual const std::vector<Entry>& links() const = 0;
  virtual int reach() const = 0;
};

// One whose steps can be chosen to meet a tolerance.
class EmbeddedScheme : public Scheme {
 public:
  // Advances, and returns an estimate of the error of each state.
  virtual ConstView try_step(View states, int members, const Step& step) = 0;
  // That estimate falls as this power of the step's length.
  virtual int error_order() const = 0;
};

// Classical Runge-Kutta.
std::unique_ptr<EmbeddedScheme> make_runge_kutta(const Drift& drift);
// Its inner points mirror a fast state in the balance that it seeks, and so may lie far beyond a
// bound that the state never meets. There the drift is taken to be as at the bound, or to go on
// linearly.
enum class BeyondBounds { kFlat, kLinear };
std::unique_ptr<EmbeddedScheme> make_rosenbrock(const Drift& drift,
                                                BeyondBounds beyond = BeyondBounds::kFlat);
std::unique_ptr<Scheme> make_jump(Evaluator& evaluator);

}  // namespace nestedsmoother
