// Carries a Gaussian through one of Euler's steps, for one scale or two. At each stage its
// covariance P becomes F P F' + Q, for the stage's tangent F and noise Q. Sigma points may take the
// place of the tangent, or second-order terms may add to it.
#pragma once

#include <functional>
#include <optional>

#include "gaussian/bend_variances.h"
#include "gaussian/curvature.h"
#include "gaussian/drift_points.h"
#include "gaussian/expected_noise.h"
#include "gaussian/predictor_settings.h"
#include "gaussian/sigma_points.h"
#include "gaussian/squeeze.h"
#include "solver/tangent.h"

namespace nestedsmoother {

// Predictor says what the public functions do.
template <typename Algebra>
class EulerPredictor {
 public:
  // Is shown the factor of the sigma points at each stage of the fastest scale.
  using Spy = std::function<void(const Stage&, Panel)>;

  EulerPredictor(Algebra& algebra, Solver& solver, const PredictorSettings& settings)
      : algebra_(&algebra),
        solver_(&solver),
        model_(&solver.evaluator().model()),
        carried_(settings.carried),
        tangent_(solver, {settings.gaussian, settings.carried, settings.rule == Rule::kUnscented},
                 algebra.width(), [&](const MapPattern& map) { return algebra.make_map(map); }),
        curvatures_(model_->scales.size()),
        bends_(algebra, *model_) {
    const Scale& fastest = model_->scales.front();
    if (settings.rule == Rule::kUnscented) {
      const SigmaShape shape{model_->states(), settings.gaussian, tangent_.inner_size(),
                             fastest.size(), true};
      points_.emplace(algebra, shape, fastest.drift.pattern);
      centres_.reshape(model_->states(), algebra.width());
    }
    for (int k = points_ ? 1 : 0; settings.second_order && k < length(model_->scales); ++k) {
      const Scale& scale = model_->scales[k];
      if (scale.drift.linear || scale.drift.pattern.empty()) continue;
      if (points_ && model_->states() <= kMostStatesInCubature) {
        slow_points_.emplace(algebra, solver.evaluator(), scale);
        continue;
      }
      curvatures_[k].emplace(solver.evaluator(), scale, algebra.width());
      is_curved_ = true;
    }
    if (points_) biases_.reshape(solver.stages() * fastest.size(), algebra.width());
    for (int k = 0; model_->diffusion.exists() && k < length(model_->scales); ++k) {
      noises_.emplace_back(algebra, solver.diffusion(k), model_->states(), settings.gaussian);
    }
  }

  void predict(Matrix& after, const Matrix& before, ConstView centres, int count, const Step& step,
               const Spy& spy = {}) {
    Evaluator& evaluator = solver_->evaluator();
    const bool diffuses = !noises_.empty();
    if (diffuses) {
      noises_.back().evaluate(centres, count, before, step.start);
    } else {
      evaluator.update_sds(step.start);
    }
    tangent_.begin(centres, count, step, is_curved_ || (diffuses && !points_));
    if (points_) {
      copy_block(centres_, centres, model_->states(), count);
      totals_.reset(model_->states(), count);
    }
    const int stages = solver_->stages();
    const int middle = (stages - 1) / 2;
    if (slow_points_) {
      slow_points_->evaluate(tangent_.slow_jacobian(), tangent_.start_of(stages - 1), count, before,
                             step);
    }
    for (int index = 0; index < stages; ++index) {
      const Stage stage = solver_->stage(step, index);
      const Matrix* in = index == 0 ? &before : &inner_;
      Matrix& out = index == stages - 1 ? after : inner_;
      if (diffuses && index < stages - 1) {
        noises_.front().evaluate(points_ ? ConstView(centres_) : tangent_.start_of(index), count,
                                 *in, stage.start);
      }
      if (is_curved_ && index == middle) in = measure_curvature(*in, stage, count, step);
      algebra_->transform(out, tangent_.map(stage, step), *in);
      if (points_ && stage.scale == &model_->scales.front())
        unscented_stage(out, stage, count, spy);
      if (diffuses) {
        (index < stages - 1 ? noises_.front() : noises_.back()).add_to(out, stage.length);
        continue;
      }
      const int first = stage.scale->first;
      add_noise(
          *algebra_, [&](int i, int j) { return Algebra::entry(out, first + i, first + j); },
          evaluator.noise(*stage.scale), stage.scale->size(), [](int i) { return i; },
          stage.length);
    }
    if (curvatures_.back())
      add_variances(after, model_->slowest(), curvatures_.back()->variances());
    if (slow_points_) add_variances(after, model_->slowest(), slow_points_->variances());
    if (model_->is_bounded()) squeeze(after, centres, count, step);
  }

  void move_centres(View centres, int count, const Step& step) {
    const auto drive = [&](const Stage& stage, ConstView /*states*/) {
      return correction(stage, each_its_own);
    };
    if (points_) {
      copy_block(centres, centres_, model_->scales.front().size(), count);
      if (solver_->stages() > 1) solver_->take_last_stage(centres, totals_, count, step, drive);
    } else if (tangent_.knows_end() && !is_curved_) {
      copy_block(centres, tangent_.end(), model_->states(), count);
    } else {
      solver_->take_euler_step(centres, count, step, drive);
    }
  }

  void move_members(Solver& solver, View members, int count, const Step& step) const {
    solver.take_euler_step(members, count, step, [&](const Stage& stage, ConstView /*states*/) {
      return correction(stage, same_for_all);
    });
  }
  // What a stage adds to a mean beyond its rate. `spread` is each_its_own or same_for_all.
  Forcing correction(const Stage& stage, Forcing (*spread)(ConstView)) const {
    const auto scale = stage.scale - model_->scales.data();
    if (points_ && scale == 0) return spread(biases_.at(stage.index * stage.scale->size(), 0));
    if (slow_points_) return spread(slow_points_->shifts());
    if (!curvatures_[scale]) return {};
    Forcing forcing = spread(curvatures_[scale]->shifts());
    forcing.factor = 1.0 / stage.scale->steps;
    return forcing;
  }

 private:
  // The centres of sigma points pass the bounds, and are cut off with their Gaussian afterwards.
  void squeeze(Matrix& covariance, ConstView centres, int count, const Step& step) {
    ends_.reshape(model_->states(), count);
    for (int k = points_ ? 1 : 0; k < length(model_->scales); ++k) {
      const Scale& scale = model_->scales[k];
      const View own = ends_.at(scale.first, 0);
      solver_->evaluator().evaluate(scale.drift, own, centres, count, step.start);
      combine(own, step.length / scale.steps, centres.at(scale.first, 0), 1, scale.size(), count);
      squeeze_at_bounds<Algebra>(covariance, model_->states() + carried_, *model_, ends_, count,
                                 scale.first, scale.first + scale.size());
    }
  }

  // The middle stage stands for all of them. The faster scales' variances enter there, and the
  // slowest's at the end. Returns the covariance to go on from.
  const Matrix* measure_curvature(const Matrix& covariance, const Stage& middle, int count,
                                  const Step& step) {
    const int slowest = length(curvatures_) - 1;
    const Matrix* result = &covariance;
    for (int k = slowest; k >= 0; --k) {
      if (!curvatures_[k]) continue;
      curvatures_[k]->evaluate(tangent_.start_of(middle.index), count, covariance,
                               k == slowest ? step.start : middle.start, step.length);
      if (k == slowest) continue;
      if (result != &inner_) inner_ = covariance;
      result = &inner_;
      add_variances(inner_, model_->scales[k], curvatures_[k]->variances());
    }
    return result;
  }

  void add_variances(Matrix& covariance, const Scale& scale, ConstView variances) {
    bends_.add(covariance, scale.first, scale.size(), variances);
  }

  // The points are drawn afresh at each stage.
  void unscented_stage(Matrix& covariance, const Stage& stage, int count, const Spy& spy) {
    const int size = stage.scale->size();
    const Panel factor = points_->factor(covariance);
    if (spy) spy(stage, factor);
    points_->transform(centres_, count, size, stage.length,
                       [&](View out, ConstView points, int columns) {
                         solver_->rates(out, points, columns, stage);
                       });
    points_->covariance(covariance);
    const View bias = biases_.at(stage.index * size, 0);
    copy_block(bias, points_->bias(), size, count);
    Solver::move(centres_, points_->at_centre(), count, stage, each_its_own(bias), totals_);
  }

  Algebra* algebra_;
  Solver* solver_;
  const Model* model_;
  int carried_;
  Tangent<typename Algebra::Map> tangent_;
  std::optional<SigmaPoints<Algebra>> points_;
  std::optional<DriftPoints<Algebra>> slow_points_;
  std::vector<std::optional<Curvature>> curvatures_;  // for each scale
  bool is_curved_ = false;
  std::vector<ExpectedNoise<Algebra>> noises_;  // for each scale, if the model has a diffusion
  BendVariances<Algebra> bends_;
  Matrix inner_;    // the covariance between stages
  Matrix centres_;  // of the sigma points
  Matrix totals_;   // of those centres over the stages
  Matrix biases_;   // of their means, stage after stage
  Matrix ends_;     // of the centres, if there were no bounds
};

}  // namespace nestedsmoother
