// Carries a Gaussian through a step in which all the states move together: a jump, or a step of any
// scheme but Euler's. It follows the solver's own splitting into drift and noise. Euler's steps for
// three scales or more also come here, to be widened to all the states.
#pragma once

#include <array>
#include <optional>

#include "gaussian/averaged_noise.h"
#include "gaussian/bend_variances.h"
#include "gaussian/curvature.h"
#include "gaussian/expected_noise.h"
#include "gaussian/nested_predictor.h"
#include "gaussian/predictor_settings.h"
#include "gaussian/sigma_points.h"
#include "gaussian/squeeze.h"
#include "solver/solver.h"
#include "solver/step_jacobian.h"

namespace nestedsmoother {

// Predictor says what the public functions do.
template <typename Algebra>
class SchemePredictor {
 public:
  SchemePredictor(Algebra& algebra, Solver& solver, const PredictorSettings& settings)
      : algebra_(&algebra),
        solver_(&solver),
        model_(&solver.evaluator().model()),
        settings_(settings),
        states_(model_->states()),
        noise_(algebra, solver.diffusion(), states_, states_),
        centres_(states_, algebra.width()),
        shifts_(centres_),
        variances_(centres_),
        bends_(algebra, *model_) {
    MapPattern widening{states_ + settings.carried, settings.gaussian + settings.carried, {}};
    for (int i = 0; i < widening.columns; ++i) {
      widening.terms.push_back({{i < settings.gaussian ? i : i + states_ - settings.gaussian, i}});
    }
    widening_ = algebra.make_map(widening);
    if (settings.rule == Rule::kUnscented ||
        (model_->averaging.exists() && settings.carried == 0)) {
      std::vector<Entry> dense(states_);
      for (int i = 0; i < states_; ++i) dense[i] = {i, states_ - 1};
      points_.emplace(algebra, SigmaShape{states_, states_, states_, states_, true}, dense);
    }
    if (solver.is_nested()) nested_.emplace(algebra, solver, settings);
    for (const Scale& scale : model_->scales) {
      if (nested_ || !settings.second_order || is_unscented() || scale.drift.linear ||
          scale.drift.pattern.empty())
        continue;
      curvatures_.emplace_back(&scale, Curvature(solver.evaluator(), scale, algebra.width()));
    }
  }

  void predict(Matrix& after, const Matrix& before, ConstView centres, int count,
               const Step& step) {
    if (settings_.gaussian < states_) {
      algebra_->transform(after, widening_, before);
    } else if (&after != &before) {
      after = before;
    }
    count_ = count;
    copy_block(centres_, centres, states_, count);
    if (step.scheme == SchemeKind::kJump) {
      flow(after, step);
    } else if (nested_) {
      nested_->advance(after, centres_, count, step);
    } else {
      for (int index = 0; index < solver_->stages(); ++index)
        take_stage(after, step.part(index, solver_->stages()));
    }
    if (!shifts_members(step)) return;
    copy_block(shifts_, centres, states_, count);
    solver_->advance_without_noise(shifts_, count, step);
    combine(shifts_, -1, centres_, 1, states_, count);
  }

  void move_centres(View centres, int count) const {
    copy_block(centres, centres_, states_, count);
  }

  void move_members(Solver& solver, View members, int count, const Step& step) const {
    solver.advance_without_noise(members, count, step);
    for (int i = 0; shifts_members(step) && i < states_; ++i) {
      kernels().combine(members.at(i, 0), 0, members.at(i, 0), 1, shifts_[i], 1, count);
    }
  }

 private:
  struct Linearised {
    StepJacobian jacobian;
    typename Algebra::Map map;
  };

  AveragedNoise<Algebra>& averaged_noise() {
    return averaged_noise_ ? *averaged_noise_ : averaged_noise_.emplace(*algebra_, *solver_);
  }
  bool is_unscented() const { return settings_.rule == Rule::kUnscented; }
  // A homogenised step has no Jacobian but by differences, which would cost as much.
  bool uses_points(const Step& step) const {
    return points_ && (is_unscented() || step.scheme == SchemeKind::kHomogenised);
  }
  // Members that share a covariance all get the bias of its sigma points.
  bool shifts_members(const Step& step) const {
    return uses_points(step) && !Algebra::kPacked && settings_.gaussian < states_;
  }

  void take_stage(Matrix& covariance, const Step& stage) {
    if (stage.scheme == SchemeKind::kExact) {
      flow(covariance, stage);
      return add_exact_noise(covariance);
    }
    if (stage.scheme == SchemeKind::kHomogenised) {
      averaged_noise().evaluate(centres_, count_, covariance, stage);
      flow(covariance, stage);
      return averaged_noise().add_to(centres_, covariance);
    }
    if (stage.scheme == SchemeKind::kLinearNoise) {
      flow(covariance, stage.part(0, 2));
      averaged_noise().add_kick(centres_, count_, covariance, stage);
      flow(covariance, stage.part(1, 2));
      return averaged_noise().add_tails(centres_, count_, covariance, stage);
    }
    if (solver_->draws().last == 0) {
      add_curvature(covariance, stage, stage.at(0));
      return flow(covariance, stage);
    }
    flow(covariance, stage.part(0, 2));
    noise_.evaluate(centres_, count_, covariance, stage.at(0.5));
    // With half of the noise, the Gaussian is as it stands in the middle of the stage.
    const double share = curvatures_.empty() ? 1 : 0.5;
    noise_.add_to(covariance, share * stage.length);
    add_curvature(covariance, stage, stage.at(0.5));
    if (share < 1) noise_.add_to(covariance, (1 - share) * stage.length);
    flow(covariance, stage.part(1, 2));
  }

  void flow(Matrix& covariance, const Step& step) {
    Scheme& scheme = solver_->scheme(step.scheme);
    const bool is_linear =
        step.scheme == SchemeKind::kJump ? model_->jump.linear : solver_->drift().linear();
    if (uses_points(step) && (!is_linear || step.scheme == SchemeKind::kHomogenised)) {
      flow_points(covariance, scheme, step);
    } else {
      std::optional<Linearised>& own = linearised_[static_cast<int>(step.scheme)];
      if (!own) {
        const StepJacobian jacobian(scheme, states_, algebra_->width());
        own.emplace(Linearised{jacobian, algebra_->make_map(jacobian.pattern(settings_.carried))});
      }
      scheme.advance(centres_, count_, step, true);
      own->map.fill(0, own->jacobian.evaluate(), 1.0);
      algebra_->transform(covariance, own->map, covariance);
    }
    squeeze_at_bounds<Algebra>(covariance, states_ + settings_.carried, *model_, centres_, count_,
                               0, states_);
    solver_->keep_in_bounds(centres_, count_, step);
  }

  void flow_points(Matrix& covariance, Scheme& scheme, const Step& step) {
    points_->factor(covariance);
    points_->transform(centres_, count_, states_, 1.0,
                       [&](View out, ConstView points, int columns) {
                         combine(out, 0, points, 1, states_, columns);
                         scheme.advance(out, columns, step, false);
                         combine(out, 1, points, -1, states_, columns);
                       });
    points_->covariance(covariance);
    for (int i = 0; i < states_; ++i) {
      for (int j = 0; j < count_; ++j)
        centres_[i][j] += points_->at_centre()[i][j] + points_->bias()[i][j];
    }
  }

  void add_exact_noise(Matrix& covariance) {
    const ConstView noise = solver_->exact_scheme().noise();
    // The scheme has only the lanes that hold parameters, and a pack's kernels may read more.
    for (int i = 0; solver_->draws().last > 0 && i < states_; ++i) {
      for (int j = 0; j < (Algebra::kKeepsBothHalves ? states_ : i + 1); ++j) {
        const double* const added = noise[std::max(i, j) * states_ + std::min(i, j)];
        double* const entry = Algebra::entry(covariance, i, j);
        if (Algebra::kPacked) {
          combine({entry, 0}, 1, {added, 0}, 1, 1, count_);
        } else {
          *entry += *added;
        }
      }
    }
  }

  // A stiff step may span many of a state's time scales, over which these terms do not add up.
  void add_curvature(Matrix& covariance, const Step& stage, Moment moment) {
    if (stage.scheme == SchemeKind::kStiff || curvatures_.empty()) return;
    for (auto& [scale, curvature] : curvatures_)
      curvature.evaluate(centres_, count_, covariance, moment, stage.length);
    for (const auto& [scale, curvature] : curvatures_) {
      combine(centres_.at(scale->first, 0), 1, curvature.shifts(), 1, scale->size(), count_);
      copy_block(variances_.at(scale->first, 0), curvature.variances(), scale->size(), count_);
    }
    bends_.add(covariance, 0, states_, variances_);
  }

  Algebra* algebra_;
  Solver* solver_;
  const Model* model_;
  PredictorSettings settings_;
  int states_;
  int count_ = 0;
  typename Algebra::Map widening_;  // adds the states that are points, without variance
  std::array<std::optional<Linearised>, static_cast<int>(SchemeKind::kJump) + 1> linearised_;
  std::optional<SigmaPoints<Algebra>> points_;
  std::vector<std::pair<const Scale*, Curvature>> curvatures_;
  std::optional<NestedPredictor<Algebra>> nested_;
  std::optional<AveragedNoise<Algebra>> averaged_noise_;
  ExpectedNoise<Algebra> noise_;
  Matrix centres_;
  Matrix shifts_;
  Matrix variances_;  // of the bends, which are zero for a linear scale
  BendVariances<Algebra> bends_;
};

}  // namespace nestedsmoother
