// Takes a centre and its neighbours through a row with the centre's covariance alone. Their means
// still differ, by the states' sensitivities to the parameters. With the parameter layer's update,
// that is an extended Kalman filter over states and parameters in two stages (Friedland 1969,
// doi:10.1109/TAC.1969.1099223), for little more than the cost of the states' own.
#pragma once

#include "filter/state_filter.h"
#include "filter/workspace.h"

namespace nestedsmoother {

class SharedCovariance {
 public:
  SharedCovariance(const Model& model, const FilterSettings& settings);

  // Whether a neighbour's mean needs nothing of its own covariance but the gain.
  static bool suits(const Model& model, const FilterSettings& settings) {
    return settings.neighbours && settings.lag.gaussian > 0 && settings.rule == Rule::kLinearised &&
           !model.has_laws() && !model.is_bounded() && !model.is_adaptive() &&
           model.initial_laws.empty();
  }

  // Gives the log-likelihoods and the innovations, and with a forecast the predicted moments. The
  // neighbours' covariances fall behind.
  void absorb(const Particles& particles, const Row& row, bool with_forecast, const Worker& worker);
  // Gives each neighbour the centre's covariance.
  static void hand_out(const Particles& particles);

 private:
  void advance(FilterState& state, const Row& row, const Worker& worker);
  void hand_out_kernel(FilterState& state);

  const Model* model_;
  int count_;
  // The covariance's tools use all their lanes for the centre's parameters.
  Workspace<OneCovariance> centre_;
  Workspace<OneCovariance> all_;
  Matrix means_;  // a particle a column
};

}  // namespace nestedsmoother
