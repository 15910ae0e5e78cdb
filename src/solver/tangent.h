// The tangent of one of Euler's steps: for each stage, the sparse linear map of a Gaussian's
// variables.
//
// The Gaussian covers the leading states, and may be followed by `carried` variables that never
// move. While a fast scale steps, there lie between them the slow states' increments: what the fast
// states' average has added to the slow step so far. So the last stage ends with the joint law of
// all the states, and the carried variables after them.
#pragma once

#include <array>

#include "solver/solver.h"

namespace nestedsmoother {

struct TangentShape {
  int gaussian;
  int carried;
  // Sigma points move the fastest scale, so the maps leave it where it is.
  bool skips_fastest;
};

// Map is a SparseMap or a PackMap.
template <typename Map>
class Tangent {
 public:
  // `lanes` is the number of centres, and make_map(pattern) gives a Map for that many.
  template <typename MakeMap>
  Tangent(Solver& solver, const TangentShape& shape, int lanes, const MakeMap& make_map)
      : solver_(&solver),
        model_(&solver.evaluator().model()),
        shape_(shape),
        fast_(linearised(model_->scales.front(), solver.stages() > 1)),
        slow_(linearised(model_->slowest(), true)),
        fast_jacobian_(count_entries(fast_), lanes),
        slow_jacobian_(count_entries(slow_), lanes) {
    if (solver.stages() > 1) maps_[kFirst] = make_map(fast_pattern(false));
    if (solver.stages() > 2) maps_[kLater] = make_map(fast_pattern(true));
    maps_[kLast] = make_map(slow_pattern());
  }

  // The number of variables after each stage but the last.
  int inner_size() const { return shape_.gaussian + increments() + shape_.carried; }

  // Begins a step from these centres. Where a Jacobian needs it, or `always`, it first follows
  // their noise-free path, because the first stages need the slow Jacobian at its average.
  void begin(ConstView centres, int count, const Step& step, bool always) {
    centres_ = centres;
    count_ = count;
    traced_ = solver_->stages() > 1 && (always || is_curved(fast_) || is_curved(slow_));
    if (traced_) trace(step);
    if (slow_ == nullptr || is_current(slow_evaluated_, slow_, 0)) return;
    const Stage last = solver_->stage(step, solver_->stages() - 1);
    solver_->evaluator().differentiate(*slow_, slow_jacobian_, start_of(last.index),
                                       lanes_for(slow_), last.start);
  }

  // Where the noise-free path stands as a stage starts, and as the step ends.
  ConstView start_of(int stage) const {
    return traced_ ? path_.at((stage + 1) * model_->states(), 0) : centres_;
  }
  // After begin(), and before the first map.
  View slow_jacobian() { return slow_jacobian_; }
  bool knows_end() const { return traced_; }
  ConstView end() const { return path_; }

  const Map& map(const Stage& stage, const Step& step) {
    const int fast_steps = solver_->stages() - 1;
    const Which which = stage.index == fast_steps ? kLast : stage.index == 0 ? kFirst : kLater;
    Map& own = maps_[which];
    if (which != kLast && fast_ != nullptr &&
        !is_current(fast_filled_[which], fast_, step.length)) {
      solver_->evaluator().differentiate(*fast_, fast_jacobian_, start_of(stage.index),
                                         lanes_for(fast_), stage.start);
      own.fill(kFastRates, fast_jacobian_, stage.length);
    }
    const bool is_first_use = which == kLast || stage.index == 1;
    if (is_first_use && slow_ != nullptr && !is_current(slow_filled_[which], slow_, step.length)) {
      if (fast_steps > 0) own.fill(kSlowByFast, slow_jacobian_, step.length / fast_steps);
      own.fill(kSlowBySlow, slow_jacobian_, step.length);
    }
    return own;
  }

 private:
  // A stage adds to the increments the fast states that it starts from, and the last one those that
  // it ends with. So the first adds nothing.
  enum Which { kFirst, kLater, kLast, kMaps };
  enum Group { kFastRates, kSlowByFast, kSlowBySlow };

  // What a table or a map was last computed for.
  struct Stamp {
    std::uint64_t revision = 0;
    double length = 0;
  };

  static int count_entries(const Equation* rates) { return rates ? length(rates->pattern) : 0; }
  static bool is_curved(const Equation* rates) { return rates != nullptr && !rates->linear; }

  const Equation* linearised(const Scale& scale, bool steps) const {
    const bool skipped = shape_.skips_fastest && &scale == &model_->scales.front();
    return steps && !skipped ? &scale.drift : nullptr;
  }

  // A Jacobian that is kept must also serve a later step with more centres.
  int lanes_for(const Equation* rates) const {
    return rates->steady ? slow_jacobian_.columns() : count_;
  }
  int increments() const { return solver_->stages() > 1 ? model_->slowest().size() : 0; }

  // If it is not, the caller must make it so.
  bool is_current(Stamp& stamp, const Equation* rates, double step_length) const {
    const std::uint64_t revision = solver_->evaluator().revision();
    const bool same = rates->steady && stamp.revision == revision && stamp.length == step_length;
    stamp = {revision, step_length};
    return same;
  }

  MapPattern fast_pattern(bool later) const {
    const int gaussian = shape_.gaussian;
    MapPattern pattern{inner_size(), later ? inner_size() : gaussian + shape_.carried, {}};
    for (int i = 0; i < pattern.columns; ++i) {
      pattern.terms.push_back({{later || i < gaussian ? i : i + increments(), i}});
    }
    for (int k = 0; k < count_entries(fast_); ++k) {
      const Entry entry = fast_->pattern[k];
      if (entry.column < gaussian) pattern.terms.push_back({entry, k, kFastRates});
    }
    for (int k = 0; later && k < count_entries(slow_); ++k) {
      const auto [row, column] = slow_->pattern[k];
      if (column >= model_->slowest().first) continue;
      pattern.terms.push_back({{gaussian + row, column}, k, kSlowByFast});
    }
    return pattern;
  }

  MapPattern slow_pattern() const {
    const int gaussian = shape_.gaussian;
    const int first = model_->slowest().first;
    MapPattern pattern{model_->states() + shape_.carried, inner_size(), {}};
    for (int i = 0; i < gaussian; ++i) pattern.terms.push_back({{i, i}});
    for (int i = 0; i < increments(); ++i) pattern.terms.push_back({{first + i, gaussian + i}});
    for (int i = 0; i < shape_.carried; ++i) {
      pattern.terms.push_back({{model_->states() + i, gaussian + increments() + i}});
    }
    for (int k = 0; k < count_entries(slow_); ++k) {
      const auto [row, column] = slow_->pattern[k];
      if (column >= gaussian) continue;
      pattern.terms.push_back(
          {{first + row, column}, k, column < first ? kSlowByFast : kSlowBySlow});
    }
    return pattern;
  }

  // The path's own states come first, and then a copy for each stage.
  void trace(const Step& step) {
    const int states = model_->states();
    path_.reshape((solver_->stages() + 1) * states, count_);
    copy_block(path_, centres_, states, count_);
    solver_->take_euler_step(path_, count_, step, [&](const Stage& stage, ConstView seen) {
      kernels().combine(path_.at((stage.index + 1) * states, 0), 0, seen, 1.0, nullptr, states,
                        count_);
      return Forcing{};
    });
  }

  Solver* solver_;
  const Model* model_;
  TangentShape shape_;
  const Equation* fast_;  // null for a scale that is absent or skipped
  const Equation* slow_;
  Matrix fast_jacobian_;
  Matrix slow_jacobian_;
  std::array<Map, kMaps> maps_;
  Stamp slow_evaluated_;
  std::array<Stamp, kMaps> fast_filled_;
  std::array<Stamp, kMaps> slow_filled_;
  ConstView centres_;
  int count_ = 0;
  bool traced_ = false;
  Matrix path_;
};

}  // namespace nestedsmoother
