// Carries a Gaussian through one of Euler's steps, for three scales or more. During the step it
// also covers the averages that each scale will see of the faster ones. They follow the states and
// any carried variables.
#pragma once

#include <optional>

#include "gaussian/bend_variances.h"
#include "gaussian/curvature.h"
#include "gaussian/drift_points.h"
#include "gaussian/expected_noise.h"
#include "gaussian/predictor_settings.h"
#include "gaussian/squeeze.h"
#include "solver/solver.h"

namespace nestedsmoother {

template <typename Algebra>
class NestedPredictor {
 public:
  NestedPredictor(Algebra& algebra, Solver& solver, const PredictorSettings& settings)
      : algebra_(&algebra),
        solver_(&solver),
        model_(&solver.evaluator().model()),
        variables_(model_->states() + settings.carried),
        ones_(1, algebra.width()) {
    ones_.fill(1);
    const int lasting = variables_;
    for (const Scale& scale : model_->scales) {
      first_averages_.push_back(variables_);
      variables_ += scale.first;
    }
    widening_ = algebra.make_map(identity(variables_, lasting));
    narrowing_ = algebra.make_map(identity(lasting, variables_));
    levels_.reserve(model_->scales.size());
    for (int k = 0; k < length(model_->scales); ++k) add_level(k, settings);
  }

  // The covariance starts with all the states. The centres become the new means.
  void advance(Matrix& covariance, View centres, int count, const Step& step) {
    const bool diffuses = model_->diffusion.exists();
    if (!diffuses) solver_->evaluator().update_sds(step.start);
    algebra_->transform(joint_, widening_, covariance);
    solver_->take_nested_step(
        centres, count, step,
        [&](const Stage& stage, ConstView seen) { return take_stage(stage, seen, count); },
        [&](int scale, Moment start) {
          if (diffuses) levels_[scale].noise->evaluate(centres, count, joint_, start);
        });
    algebra_->transform(covariance, narrowing_, joint_);
  }

 private:
  struct Level {
    Matrix jacobian;
    typename Algebra::Map stepping;
    typename Algebra::Map averaging;  // hands its averages and its own states to the scale above
    std::optional<ExpectedNoise<Algebra>> noise = {};
    std::optional<DriftPoints<Algebra>> points = {};
    std::optional<Curvature> curvature = {};
  };

  static MapPattern identity(int rows, int columns) {
    MapPattern pattern{rows, columns, {}};
    for (int i = 0; i < std::min(rows, columns); ++i) pattern.terms.push_back({{i, i}});
    return pattern;
  }

  // The variable that a scale sees for a state.
  int seen_by(int level, int state) const {
    return state < model_->scales[level].first ? first_averages_[level] + state : state;
  }

  MapPattern averaging_pattern(int level) const {
    const Scale& scale = model_->scales[level];
    MapPattern pattern = identity(variables_, variables_);
    const auto used_up = pattern.terms.begin() + first_averages_[level];
    pattern.terms.erase(used_up, used_up + scale.first);
    for (int i = 0; level + 1 < length(model_->scales) && i < scale.first + scale.size(); ++i) {
      pattern.terms.push_back({{seen_by(level + 1, i), seen_by(level, i)}, 0});
    }
    return pattern;
  }

  void add_level(int level, const PredictorSettings& settings) {
    const Scale& scale = model_->scales[level];
    const std::vector<Entry>& entries = scale.drift.pattern;
    MapPattern stepping = identity(variables_, variables_);
    for (int k = 0; k < length(entries); ++k) {
      stepping.terms.push_back(
          {{scale.first + entries[k].row, seen_by(level, entries[k].column)}, k});
    }
    levels_.push_back({Matrix(length(entries), algebra_->width()), algebra_->make_map(stepping),
                       algebra_->make_map(averaging_pattern(level))});
    Level& own = levels_.back();
    own.averaging.fill(0, ones_, 1.0 / scale.steps);
    const int states = model_->states();
    if (model_->diffusion.exists())
      own.noise.emplace(*algebra_, solver_->diffusion(level), states, states);
    const bool is_unscented = settings.rule == Rule::kUnscented;
    if (scale.drift.linear || entries.empty()) return;
    if (is_unscented && states <= kMostStatesInCubature) {
      own.points.emplace(*algebra_, solver_->evaluator(), scale);
    } else if (is_unscented || settings.second_order) {
      own.curvature.emplace(solver_->evaluator(), scale, algebra_->width());
    }
  }

  // Returns what the stage adds to the centres beyond their rates.
  Forcing take_stage(const Stage& stage, ConstView seen, int count) {
    const Scale& scale = *stage.scale;
    Level& own = levels_[stage.scale - model_->scales.data()];
    Evaluator& evaluator = solver_->evaluator();
    if (own.noise && scale.first == 0) own.noise->evaluate(seen, count, joint_, stage.start);
    evaluator.differentiate(scale.drift, own.jacobian, seen, count, stage.start);
    if (own.points) {
      own.points->evaluate(own.jacobian, seen, count, joint_,
                           {stage.start, stage.length, 0, SchemeKind::kEuler});
    }
    if (own.curvature) own.curvature->evaluate(seen, count, joint_, stage.start, stage.length);
    own.stepping.fill(0, own.jacobian, stage.length);
    algebra_->transform(joint_, own.stepping, joint_);

    const auto entry = [&](int i, int j) {
      return Algebra::entry(joint_, scale.first + i, scale.first + j);
    };
    if (own.noise) {
      own.noise->add_to(joint_, stage.length);
    } else {
      add_noise(
          *algebra_, entry, evaluator.noise(scale), scale.size(), [](int i) { return i; },
          stage.length);
    }
    const auto add_bend = [&](const auto& bend) {
      bends_.add(joint_, scale.first, scale.size(), bend.variances());
      return each_its_own(bend.shifts());
    };
    const Forcing forcing = own.points      ? add_bend(*own.points)
                            : own.curvature ? add_bend(*own.curvature)
                                            : Forcing{};
    if (model_->is_bounded()) squeeze(stage, seen, count);
    algebra_->transform(joint_, own.averaging, joint_);
    return forcing;
  }

  void squeeze(const Stage& stage, ConstView seen, int count) {
    const int first = stage.scale->first;
    const int size = stage.scale->size();
    ends_.reshape(model_->states(), count);
    solver_->rates(ends_.at(first, 0), seen, count, stage);
    combine(ends_.at(first, 0), stage.length, seen.at(first, 0), 1, size, count);
    squeeze_at_bounds<Algebra>(joint_, variables_, *model_, ends_, count, first, first + size);
  }

  Algebra* algebra_;
  Solver* solver_;
  const Model* model_;
  int variables_;
  std::vector<int> first_averages_;  // of each scale, among the variables
  Matrix ones_;
  BendVariances<Algebra> bends_{*algebra_, *model_};
  typename Algebra::Map widening_;
  typename Algebra::Map narrowing_;
  std::vector<Level> levels_;
  Matrix joint_;
  Matrix ends_;  // of the centres, if there were no bounds
};

}  // namespace nestedsmoother
