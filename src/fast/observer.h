// What the members and their Gaussians predict for an observation, and the Kalman update by it.
#pragma once

#include <optional>
#include <vector>

#include "fast/ensemble.h"
#include "fast/lane_update.h"
#include "fast/sigma_points.h"
#include "model/model.h"

namespace nestedsmoother {

struct Observation {
  Conditions conditions;
  const Deviations* deviations;
  const std::vector<int>* series;
  const double* values;  // of all the model's series

  int size() const { return length(*series); }
  double value(int position) const { return values[(*series)[position]]; }
};

struct Forecast {
  Matrix predictions;  // a row for each series observed, a column for each member
  Matrix noise;        // the covariance about a member's prediction (S), averaged over members
};

class Observer {
 public:
  Observer(const Model& model, int gaussian_size, bool unscented);

  void forecast(const Ensemble& ensemble, const Observation& observation, Forecast& forecast);
  // With one covariance for all members, or none.
  void correct_together(Ensemble& ensemble, const Observation& observation, double* log_densities);
  // With a covariance each, for the kLanes members from `first`.
  void correct_each(Ensemble& ensemble, int first, const Observation& observation,
                    double* log_densities);

 private:
  void select(const std::vector<int>& series);
  void evaluate(ConstView members, int count, const Observation& observation);
  void linearise(ConstView centres, int count, const Observation& observation);
  void linearise_at_mean(const Ensemble& ensemble, const Observation& observation);
  void project(const Matrix& covariance, int lane, const Observation& observation, bool with_cross);
  void project_unscented(const Matrix& covariance, int lane, const Observation& observation);
  void add_projection(Forecast& forecast, double weight, int first, int count) const;
  const Matrix& mean_covariance(const Ensemble& ensemble);
  void update(Matrix* covariance, View members, int lane, int count, const Observation& observation,
              double* log_densities);
  void update_lanes(View members, int count, double* packs, const Observation& observation,
                    double* log_densities);
  void weigh_plain(int count, const Observation& observation, double* log_densities) const;

  int coupled_size() const { return length(coupled_); }
  int cross_column() const { return padded(coupled_size()); }
  int residual_column() const { return cross_column() + padded(gaussian_size_); }

  const Model* model_;
  int gaussian_size_;
  bool unscented_;
  // Only series that see the Gaussian, or that have correlated noise, need matrix algebra.
  std::vector<bool> needs_matrix_;
  std::vector<int> selected_;
  std::vector<int> coupled_;
  std::vector<int> coupled_positions_;
  std::vector<int> plain_;
  std::vector<SparseMap::Term> terms_;
  SparseMap jacobian_map_;
  std::optional<LaneUpdate> lane_update_;
  Differentiator differentiator_;
  SigmaPoints points_;
  ConstView centres_;
  std::vector<double> centre_;
  std::vector<double> mean_;
  std::vector<double> bias_;

  Matrix signals_;
  Matrix jacobian_;
  Matrix covariance_;
  Matrix panel_;  // [S | covariance with the Gaussian | residuals], for the coupled series
  Matrix chosen_;
  Matrix scratch_;
};

}  // namespace nestedsmoother
