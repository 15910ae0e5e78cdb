// Takes a centre and its neighbours through a row with the centre's covariance. Their means still
// differ, by the states' sensitivities to the parameters. With the parameter layer's update, that
// is an extended Kalman filter over states and parameters in two stages (Friedland 1969,
// doi:10.1109/TAC.1969.1099223), for little more than the cost of the states' own. Only a neighbour
// whose noise differs keeps a covariance of its own.
#pragma once

#include "filter/state_filter.h"
#include "filter/workspace.h"
#include "gaussian/stride.h"

namespace nestedsmoother {

class SharedCovariance {
 public:
  SharedCovariance(const Model& model, const FilterSettings& settings, int workers);

  // Whether a neighbour's mean needs nothing of its own covariance but the gain.
  static bool suits(const Model& model, const FilterSettings& settings) {
    return settings.neighbours && settings.lag.gaussian > 0 && settings.rule == Rule::kLinearised &&
           !model.has_laws() && !model.is_bounded() && !model.is_adaptive() &&
           model.initial_laws.empty();
  }

  bool keeps_own(const Matrix& parameters, int slot) const;
  // Gives the log-likelihoods and the innovations, and with a forecast the predicted moments. The
  // covariances of the neighbours that share fall behind.
  void absorb(const Particles& particles, const Row& row, bool with_forecast, const Worker& worker);
  // Gives those neighbours the centre's covariance.
  void hand_out(const Particles& particles) const;

 private:
  // Some particles that use the covariance of the first of them, with the tools to move them.
  struct Party {
    Party(const Model* model, int most);

    std::vector<int> slots;
    // The covariance's tools use all their lanes for the first one's parameters.
    Workspace<OneCovariance> first;
    Workspace<OneCovariance> all;
    std::optional<Stride> stride;
    // A particle a column.
    Matrix parameters;
    Matrix means;
    Matrix predicted_means;
    Matrix predicted_variances;
    Matrix innovations;
    Matrix innovation_variances;
    Matrix log_likelihoods;
  };

  void gather(Party& party, const Particles& particles) const;
  void advance(Party& party, FilterState& state, const Row& row, const Worker& worker);
  void hand_out_kernel(const Party& party, FilterState& state) const;
  void conclude(Party& party, const Particles& particles, const Row& row, bool with_forecast) const;

  const Model* model_;
  std::vector<int> noise_parameters_;
  Party centre_;
  std::vector<int> loners_;  // the slots that keep their own covariances
  PerWorker<Party> parties_of_one_;
  // The bend of each step of the row that the centre took in one stride. The others must do as it
  // did, or their differences from it would be no derivatives.
  std::vector<std::optional<Stride::Bend>> strides_;
};

}  // namespace nestedsmoother
