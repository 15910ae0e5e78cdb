// What one row did to the filter of each parameter particle. A particle has a column.
#pragma once

#include <vector>

#include "math/weights.h"
#include "model/row.h"
#include "observe/quadrature.h"

namespace nestedsmoother {

struct Outcomes {
  Outcomes(int particles, const Model& model)
      : log_likelihood(particles),
        likelihood_variance(particles),
        effective_members(particles, 1),
        failed_members(particles),
        steps(particles),
        predicted_mean(model.series(), particles),
        predicted_variance(predicted_mean),
        innovations(predicted_mean),
        innovation_variances(predicted_mean),
        below(length(model.laws), particles),
        above(below),
        state_mean(model.states(), particles),
        state_variance(state_mean) {}

  // kImpossible for a particle that has died. Its other outcomes then mean nothing.
  PaddedVector log_likelihood;
  PaddedVector likelihood_variance;  // that the members add to its Monte Carlo error
  PaddedVector effective_members;
  PaddedVector failed_members;
  std::vector<StepCounts> steps;
  // Of the row's series, before it was seen. StateFilter::step() gives no covariances.
  Matrix predicted_mean;
  Matrix predicted_variance;
  std::vector<Matrix> predicted_covariances;
  // Of each series given those before it. Only SharedCovariance, which whitens them, and a serial
  // filter give these.
  Matrix innovations;
  Matrix innovation_variances;
  Matrix below;  // the tails of each value whose series has a law
  Matrix above;
  Matrix state_mean;
  Matrix state_variance;

  int size() const { return log_likelihood.size(); }
  bool alive(int slot) const { return log_likelihood[slot] > kImpossible; }
  int count_dead() const {
    if (!kernels().reaches(log_likelihood.data(), kImpossible, -kImpossible, size())) return 0;
    return static_cast<int>(std::count(log_likelihood.begin(), log_likelihood.end(), kImpossible));
  }
  int count_failed_members() const {
    if (!kernels().reaches(failed_members.data(), kImpossible, 1, size())) return 0;
    double count = 0;
    for (int i = 0; i < size(); ++i) count += alive(i) ? failed_members[i] : 0;
    return static_cast<int>(count);
  }

  // Before a row. A filter skips the particles that are then dead: here, those without weight.
  void begin(const Weights& weights) {
    for (int i = 0; i < size(); ++i) log_likelihood[i] = weights[i] > 0 ? 0 : kImpossible;
    failed_members.assign(size(), 0);
  }

  // A particle dies if its likelihood, or one of these predictions or states, is not finite.
  void drop_non_finite(int series, int states) {
    const View marks{log_likelihood.data(), 0};
    mark_non_finite(marks, predicted_mean, series, size());
    mark_non_finite(marks, predicted_variance, series, size());
    mark_non_finite(marks, state_mean, states, size());
    mark_non_finite(marks, state_variance, states, size());
    for (int i = 0; i < size(); ++i) {
      if (!(log_likelihood[i] < -kImpossible)) log_likelihood[i] = kImpossible;
    }
  }

  // Puts the forecast of a series that has a law in place of its signal's.
  void set_forecast(int position, int slot, const LawForecast& forecast, bool with_covariance) {
    predicted_mean[position][slot] = forecast.mean;
    predicted_variance[position][slot] = forecast.variance;
    below[position][slot] = forecast.tails.below;
    above[position][slot] = forecast.tails.above;
    if (!with_covariance) return;
    Matrix& covariance = predicted_covariances[slot];
    for (int k = 0; k < covariance.rows(); ++k) {
      covariance[position][k] = covariance[k][position] *= forecast.slope;
    }
    covariance[position][position] = forecast.variance;
  }

  // What counts once the row has been taken in.
  void copy(int slot, const Outcomes& from, int source) {
    log_likelihood[slot] = from.log_likelihood[source];
    likelihood_variance[slot] = from.likelihood_variance[source];
    effective_members[slot] = from.effective_members[source];
    failed_members[slot] = from.failed_members[source];
    for (const auto part : {&Outcomes::state_mean, &Outcomes::state_variance}) {
      copy_block((this->*part).at(0, slot), (from.*part).at(0, source), (this->*part).rows(), 1);
    }
  }
};

}  // namespace nestedsmoother
