// One worker's tools for members with a Gaussian about them. Each is made when first needed.
#pragma once

#include <optional>

#include "gaussian/observer.h"
#include "gaussian/one_covariance.h"
#include "gaussian/pack.h"
#include "gaussian/smoother.h"
#include "gaussian/transition.h"

namespace nestedsmoother {

template <typename Algebra>
class Workspace {
 public:
  Workspace(const Model* model, int width, const PredictorSettings& settings)
      : evaluator(*model, padded(width)),
        solver(evaluator),
        algebra(width),
        conditioner(algebra),
        settings_(settings) {}

  Predictor<Algebra>& predictor() {
    return predictor_ ? *predictor_ : predictor_.emplace(algebra, solver, settings_);
  }
  Observer<Algebra>& observer() {
    return observer_ ? *observer_
                     : observer_.emplace(algebra, evaluator, settings_.gaussian, settings_.rule);
  }
  KernelRecorder<Algebra>& recorder() {
    return recorder_ ? *recorder_ : recorder_.emplace(algebra, solver, settings_.gaussian);
  }

  Transition<Algebra>& transition() {
    return transition_ ? *transition_ : transition_.emplace(algebra, solver, predictor());
  }
  bool has_transition() const { return transition_.has_value(); }

  Evaluator evaluator;
  Solver solver;
  Algebra algebra;
  Conditioner<Algebra> conditioner;
  // Scratch, for the filter's own use.
  Matrix centre;
  Matrix covariance;
  Matrix joint;
  Matrix values;

 private:
  PredictorSettings settings_;
  std::optional<Predictor<Algebra>> predictor_;
  std::optional<Transition<Algebra>> transition_;
  std::optional<Observer<Algebra>> observer_;
  std::optional<KernelRecorder<Algebra>> recorder_;
};

}  // namespace nestedsmoother
