// The way from one row to the next under a linear model whose slopes and sds ignore the time. All
// the solver's steps then make one transition: the mean m becomes A m + b, and the covariance P
// becomes A P A' + Q. It is worth finding when many rows are equally far apart, as in a replay. If
// they also hold the same series, linearly observed, P soon settles, and only the mean moves on.
#pragma once

#include <cmath>

#include "gaussian/observer.h"
#include "gaussian/predictor.h"

namespace nestedsmoother {

template <typename Algebra>
class Transition {
 public:
  // The predictor must cover all the states.
  Transition(Algebra& algebra, Solver& solver, Predictor<Algebra>& predictor)
      : algebra_(&algebra),
        solver_(&solver),
        predictor_(&predictor),
        model_(&solver.evaluator().model()),
        states_(model_->states()),
        slopes_(states_ * states_, algebra.width()),
        offsets_(states_, algebra.width()),
        moved_(states_, algebra.width()) {
    MapPattern pattern{states_, states_, {}};
    for (int k = 0; k < slopes_.rows(); ++k)
      pattern.terms.push_back({{k / states_, k % states_}, k});
    map_ = algebra.make_map(pattern);
  }

  // Whether the model has one, and its dense A costs less than the sparse maps of so many steps.
  static bool pays(const Model& model, const Row& row) {
    const bool steady_noise = model.diffusion.exists() ? model.diffusion.steady : model.sds.steady;
    if (!steady_noise || !row.is_plain() || model.has_delayed_jumps || model.is_adaptive() ||
        model.is_bounded())
      return false;
    double entries = 0;
    for (const Scale& scale : model.scales) {
      if (!scale.drift.steady) return false;
      entries += 1.0 * scale.steps * (model.states() + length(scale.drift.pattern));
    }
    return model.stepping.scheme == SchemeKind::kExact ||
           1.0 * model.states() * model.states() <= row.steps * entries;
  }

  // The parameters have changed.
  void forget() {
    found_ = last_ = {};
    interrupt();
  }
  // The Gaussians reach a row by other means.
  void interrupt() {
    gain_ = Gain::kFresh;
    series_.clear();
  }
  // For the update by the row just reached.
  Gain gain() const { return gain_; }

  // Takes the Gaussians to the row, unless it is the first of a run of equal gaps, or among the
  // first few of all: many replays end there, before a transition would have paid.
  bool try_to_advance(Matrix& means, Matrix& covariance, int count, const Row& row) {
    const Gap gap{row.steps, row.time - row.start};
    const bool repeats = gap.matches(last_);
    last_ = gap;
    if (!gap.matches(found_)) {
      if (!repeats || row.index < kShortestRun) return false;
      find(row, count);
      found_ = gap;
    }
    choose_gain(covariance, count, row);
    if (gain_ != Gain::kReused) {
      algebra_->transform(covariance, map_, covariance);
      kernels().combine(covariance, 1, noise_, 1.0, nullptr, noise_.rows(),
                        Algebra::kPacked ? count : states_);
    }
    if (!solver_->drift().autonomous()) {
      step_means(means, count, row);
      return true;
    }
    kernels().combine(moved_, 0, offsets_, -1.0, nullptr, states_, count);
    algebra_->subtract_mapped(moved_, map_, means, count);
    kernels().combine(means, 0, moved_, -1.0, nullptr, states_, count);
    return true;
  }

 private:
  static constexpr std::uint32_t kShortestRun = 6;

  struct Gap {
    int steps = 0;
    double length = 0;

    // Equal gaps differ by the rounding of their times.
    bool matches(const Gap& other) const {
      return steps == other.steps && steps > 0 && std::abs(length - other.length) <= 1e-9 * length;
    }
  };

  void choose_gain(const Matrix& covariance, int count, const Row& row) {
    const bool is_steady = model_->signal.steady && model_->sds.steady && !model_->has_laws();
    if (!is_steady || !row.informative()) return interrupt();
    if (row.series != series_) {
      gain_ = Gain::kFresh;
      series_ = row.series;
    } else if (gain_ != Gain::kFresh) {
      gain_ = Gain::kReused;
    } else if (has_settled(covariance, count)) {
      gain_ = Gain::kKept;
    }
    if (gain_ == Gain::kFresh) previous_ = covariance;
  }

  // In every lane that is still a number.
  bool has_settled(const Matrix& covariance, int count) const {
    constexpr double kTolerance = 1e-9;
    for (int i = 0; i < states_; ++i) {
      for (int j = 0; j <= i; ++j) {
        for (int lane = 0; lane < count; ++lane) {
          const auto now = [&](int a, int b) { return Algebra::entry(covariance, a, b)[lane]; };
          const double change = now(i, j) - Algebra::entry(previous_, i, j)[lane];
          if (change / now(i, i) * (change / now(j, j)) > kTolerance * kTolerance) return false;
        }
      }
    }
    return true;
  }

  void step_means(View means, int count, const Row& row) {
    for (Way way(row, *model_); !way.done();)
      solver_->advance_without_noise(means, count, way.next());
  }

  // Q is the image of a zero covariance, and b that of a zero mean. Column j of A is the image of a
  // huge mean along state j, divided by its size: b then vanishes in the rounding.
  void find(const Row& row, int count) {
    constexpr double kFar = 0x1p300;
    algebra_->shape(noise_, states_);
    noise_.fill(0);
    offsets_.fill(0);
    for (Way way(row, *model_); !way.done();)
      predictor_->predict(noise_, noise_, offsets_, count, way.next());
    step_means(offsets_, count, row);
    for (int j = 0; j < states_; ++j) {
      moved_.fill(0);
      std::fill_n(moved_[j], count, kFar);
      step_means(moved_, count, row);
      for (int i = 0; i < states_; ++i) std::copy_n(moved_[i], count, slopes_[i * states_ + j]);
    }
    map_.fill(0, slopes_, 1 / kFar);
  }

  Algebra* algebra_;
  Solver* solver_;
  Predictor<Algebra>* predictor_;
  const Model* model_;
  int states_;
  Gap found_;
  Gap last_;
  Matrix slopes_;  // A, row after row
  typename Algebra::Map map_;
  Matrix offsets_;  // b
  Matrix noise_;    // Q
  Matrix moved_;
  Gain gain_ = Gain::kFresh;
  std::vector<int> series_;  // of the row before, if this transition led to it
  Matrix previous_;          // the covariance that it started from
};

}  // namespace nestedsmoother
