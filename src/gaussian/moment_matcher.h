// The updates of a Gaussian that are not Kalman's: by a series that has a law, and by the bounds.
// Each finds the new mean and variance of a signal or a state, and regresses the Gaussian on the
// change (assumed density filtering).
#pragma once

#include "gaussian/observer.h"
#include "observe/quadrature.h"

namespace nestedsmoother {

template <typename Algebra>
class MomentMatcher {
 public:
  MomentMatcher(Algebra& algebra, Evaluator& evaluator, Observer<Algebra>& observer, int gaussian)
      : algebra_(&algebra),
        evaluator_(&evaluator),
        model_(&evaluator.model()),
        observer_(&observer),
        gaussian_(gaussian),
        quadrature_(evaluator),
        conditioner_(algebra) {}

  // As Observer::update(), for the row's other series, one after another.
  void update(const Observed& at, Matrix* covariance, const Row& row, double* log_densities) {
    bool has_moved = true;
    for (const int series : row.series) {
      if (!model_->has_law(series)) continue;
      const bool informs = observer_->sees_gaussian(series);
      if (!informs && log_densities == nullptr) continue;
      if (has_moved) observer_->evaluate_signals(at, row);
      set_up(series, at, covariance, row);
      quadrature_.condition(row);
      if (log_densities != nullptr) {
        combine({log_densities, 0}, 1, {quadrature_.log_densities(), 0}, 1, 1, at.count);
      }
      has_moved = informs;
      if (!informs) continue;
      match(observer_->conditioner(), at, *covariance, quadrature_.shifts(),
            quadrature_.covariance(),
            log_densities == nullptr ? nullptr : quadrature_.log_densities());
    }
  }

  // For each member. The observer must have evaluated their signals. See Quadrature::forecast().
  const std::vector<LawForecast>& forecast(int series, const Observed& at, const Matrix* covariance,
                                           const Row& row, double uniform) {
    set_up(series, at, covariance, row);
    return quadrature_.forecast(row, uniform);
  }

  // A state whose mean is an sd or more inside its bounds may just be skewed, and is left alone.
  // Nearer, its Gaussian is cut off at them, in part at first, so that the update is continuous and
  // repeating it does not squeeze the state ever further.
  void keep_in_bounds(const Observed& at, Matrix& covariance, Moment moment) {
    if (!model_->is_bounded()) return;
    for (int i = 0; i < gaussian_; ++i) {
      if (!cut_off(i, at, covariance)) continue;
      conditioner_.prepare(covariance, i, 1, gaussian_);
      conditioner_.factor();
      match(conditioner_, at, covariance, shifts_, variances_, nullptr);
    }
    evaluator_->keep_in_bounds(at.members, at.count, moment);
  }

  Quadrature& quadrature() { return quadrature_; }

 private:
  int room(const Observed& at) const { return std::max(at.count, algebra_->width()); }

  void set_up(int series, const Observed& at, const Matrix* covariance, const Row& row) {
    quadrature_.prepare(series, at.count, room(at));
    observer_->regress(series, quadrature_.means(), at, covariance, row);
    if (!observer_->sees_gaussian(series)) return;
    const Panel root = observer_->conditioner().variance();
    for (int i = 0; i < quadrature_.signals(); ++i) {
      for (int k = 0; k <= i; ++k) {
        double* const lanes = quadrature_.root(i, k);
        if (Algebra::kPacked) std::copy_n(root.entry(i, k), at.count, lanes);
        if (!Algebra::kPacked) std::fill_n(lanes, at.count, *root.entry(i, k));
      }
    }
  }

  // Members that share a covariance get the mean of their new ones, weighted by any likelihoods.
  void match(Conditioner<Algebra>& conditioner, const Observed& at, Matrix& covariance,
             ConstView shifts, ConstView changed, const double* log_likelihoods) {
    conditioner.shift(at.members, shifts, at.count);
    const int size = conditioner.given();
    SignalMatrix mean{};
    if (!Algebra::kPacked && at.count > 1) {
      SignalMatrix spread{};
      weights_.equalise(at.count);
      if (log_likelihoods != nullptr) weights_.reweight(log_likelihoods);
      weights_.mix(mean.data(), spread.data(), changed, {}, signal_entry(size - 1, size));
      changed = as_column(mean.data());
    }
    conditioner.rescale(covariance, Algebra::kPacked ? at.count : 1, [&](int lane) {
      return [change = change_of_signals(changed.at(0, lane), size, {1, 1, 1})](int i, int k) {
        return change[signal_entry(i, k)];
      };
    });
  }

  // Fills the shifts and variances, in sds of the state. Returns whether any member needs them.
  bool cut_off(int state, const Observed& at, const Matrix& covariance) {
    constexpr double kFarthest = 30;  // sds beyond a bound, where the tails still have precision
    const double lower = model_->lower_bounds[state];
    const double upper = model_->upper_bounds[state];
    bool any = false;
    for (int j = 0; j < at.count && model_->has_bounds(state); ++j) {
      const double mean = at.members[state][j];
      const double variance = Algebra::entry(covariance, state, state)[Algebra::kPacked ? j : 0];
      const double inside = std::min(mean - lower, upper - mean);
      if (!(variance > 0 && inside * std::abs(inside) < variance)) continue;
      if (!any) {
        shifts_.reset(1, room(at));
        variances_.reshape(1, room(at));
        variances_.fill(1);
        any = true;
      }
      // In sds, and measured away from the nearer bound.
      const double sd = std::sqrt(variance);
      const double near = std::min(-inside / sd, kFarthest);
      const double far = std::min(near + (upper - lower) / sd, 2 * kFarthest);
      const Moments cut = truncated_moments(near, far);
      const double share = std::min(1 + near, 1.0);
      const double shift = share * cut.mean + (-inside / sd - near);
      shifts_[0][j] = mean - lower < upper - mean ? shift : -shift;
      variances_[0][j] = std::pow(cut.variance, share);
    }
    return any;
  }

  // Of a standard normal variable between these ends.
  static Moments truncated_moments(double near, double far) {
    constexpr double kNarrow = 0.01;  // then it is all but uniform
    const double width = far - near;
    if (width < kNarrow) return {near + width / 2, width * width / 12};
    const double mass = normal_below(-near) - normal_below(-far);
    const double mean = (normal_density(near) - normal_density(far)) / mass;
    const double excess = (near * normal_density(near) - far * normal_density(far)) / mass;
    return {mean, std::max(1 + excess - mean * mean, 0.0)};
  }

  Algebra* algebra_;
  Evaluator* evaluator_;
  const Model* model_;
  Observer<Algebra>* observer_;
  int gaussian_;
  Quadrature quadrature_;
  Conditioner<Algebra> conditioner_;
  Weights weights_;
  Matrix shifts_;
  Matrix variances_;
};

}  // namespace nestedsmoother
