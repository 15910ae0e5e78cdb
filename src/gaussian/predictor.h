// Carries a Gaussian through one step of the solver, whatever its scheme.
#pragma once

#include "gaussian/euler_predictor.h"
#include "gaussian/scheme_predictor.h"

namespace nestedsmoother {

template <typename Algebra>
class Predictor {
 public:
  Predictor(Algebra& algebra, Solver& solver, const PredictorSettings& settings) {
    const Model& model = solver.evaluator().model();
    if (model.stepping.scheme == SchemeKind::kEuler && !solver.is_nested())
      euler_.emplace(algebra, solver, settings);
    if (!euler_ || model.jump.exists()) others_.emplace(algebra, solver, settings);
  }

  // Gives the covariance of all the states after the step, about the noise-free paths from `count`
  // centres. `after` may be `before`.
  void predict(Matrix& after, const Matrix& before, ConstView centres, int count,
               const Step& step) {
    if (is_euler(step)) return euler_->predict(after, before, centres, count, step);
    others_->predict(after, before, centres, count, step);
  }

  // Moves the centres of the last prediction, which become the new means.
  void move_centres(View centres, int count, const Step& step) {
    if (is_euler(step)) return euler_->move_centres(centres, count, step);
    others_->move_centres(centres, count);
  }

  // Moves members that share the covariance, with any worker's solver.
  void move_members(Solver& solver, View members, int count, const Step& step) const {
    if (is_euler(step)) return euler_->move_members(solver, members, count, step);
    others_->move_members(solver, members, count, step);
  }

  EulerPredictor<Algebra>& euler() { return *euler_; }

 private:
  bool is_euler(const Step& step) const { return euler_ && step.scheme == SchemeKind::kEuler; }

  std::optional<EulerPredictor<Algebra>> euler_;
  std::optional<SchemePredictor<Algebra>> others_;
};

}  // namespace nestedsmoother
