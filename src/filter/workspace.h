// One worker's tools for members with a Gaussian about them. Each is made when first needed.
#pragma once

#include <optional>

#include "gaussian/moment_matcher.h"
#include "gaussian/one_covariance.h"
#include "gaussian/pack.h"
#include "gaussian/smoother.h"
#include "gaussian/transition.h"
#include "solver/pace.h"

namespace nestedsmoother {

template <typename Algebra>
class Workspace {
 public:
  Workspace(const Model* model, int width, const PredictorSettings& settings)
      : evaluator(*model, padded(width)),
        solver(evaluator),
        pace(solver),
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
  MomentMatcher<Algebra>& matcher() {
    return matcher_ ? *matcher_
                    : matcher_.emplace(algebra, evaluator, observer(), settings_.gaussian);
  }
  KernelRecorder<Algebra>& recorder() {
    return recorder_ ? *recorder_ : recorder_.emplace(algebra, solver, settings_.gaussian);
  }

  Transition<Algebra>& transition() {
    return transition_ ? *transition_ : transition_.emplace(algebra, solver, predictor());
  }
  bool has_transition() const { return transition_.has_value(); }

  // Readies the pace for members with this covariance about them.
  void begin_pace(const Row& row, ConstView members, int count, const Matrix& about) {
    const Model& model = evaluator.model();
    if (!model.is_adaptive() || settings_.gaussian == 0) return pace.begin(row, members, count);
    // Sigma points go as far out as this, while a tangent needs only the nearest neighbours.
    const double reach = settings_.rule == Rule::kUnscented ? 1 : 0.01;
    values.reset(model.states(), count);
    for (int i = 0; i < settings_.gaussian; ++i) {
      // Unlike shares, so that no difference between two states hides the offset.
      const double share = reach * (i % 2 == 0 ? 1 : -1) * (1 + i % 3 * 0.37);
      const double* const variances = Algebra::entry(about, i, i);
      for (int j = 0; j < count; ++j)
        values[i][j] = share * std::sqrt(variances[Algebra::kPacked ? j : 0]);
    }
    pace.begin(row, members, count, values);
  }

  // By every series of the row. See Observer::update().
  void update(const Observed& at, Matrix& about, const Row& row, double* log_densities,
              Gain gain = Gain::kFresh) {
    const Model& model = evaluator.model();
    const auto has_law = [&](int series) { return model.has_law(series); };
    if (!std::all_of(row.series.begin(), row.series.end(), has_law)) {
      observer().update(at, &about, row, log_densities, gain);
    }
    if (model.has_laws()) matcher().update(at, &about, row, log_densities);
  }

  Evaluator evaluator;
  Solver solver;
  Pace pace;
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
  std::optional<MomentMatcher<Algebra>> matcher_;
  std::optional<KernelRecorder<Algebra>> recorder_;
};

}  // namespace nestedsmoother
