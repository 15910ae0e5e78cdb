#include "fast/observer.h"

#include "math/gaussian.h"

namespace nestedsmoother {

Observer::Observer(const Model& model, int gaussian_size, bool unscented)
    : model_(&model),
      gaussian_size_(gaussian_size),
      // Sigma points would only reproduce a linear map's exact moments.
      unscented_(unscented && gaussian_size > 0 && !model.linear[kObserve]),
      needs_matrix_(model.series, !model.series_correlation.independent()),
      differentiator_(model),
      points_(model, kObserve, unscented_ ? gaussian_size : 0),
      centre_(model.states()),
      mean_(model.states()),
      jacobian_(length(model.patterns[kObserve]), kLanes) {
  for (const Entry entry : model.patterns[kObserve]) {
    if (entry.column < gaussian_size) needs_matrix_[entry.row] = true;
  }
}

void Observer::select(const std::vector<int>& series) {
  if (series == selected_) return;
  selected_ = series;
  coupled_.clear();
  coupled_positions_.clear();
  plain_.clear();
  std::vector<int> row_of(model_->series, -1);
  for (int position = 0; position < length(series); ++position) {
    const int index = series[position];
    if (!needs_matrix_[index]) {
      plain_.push_back(index);
      continue;
    }
    row_of[index] = coupled_size();
    coupled_.push_back(index);
    coupled_positions_.push_back(position);
  }
  terms_.clear();
  lane_update_.reset();
  for (int k = 0; k < jacobian_.rows(); ++k) {
    const auto [row, column] = model_->patterns[kObserve][k];
    if (row_of[row] >= 0 && column < gaussian_size_) terms_.push_back({{row_of[row], column}, k});
  }
  jacobian_map_ = SparseMap(coupled_size(), gaussian_size_, terms_);
  bias_.assign(padded(coupled_size()), 0.0);
}

void Observer::evaluate(ConstView members, int count, const Observation& observation) {
  select(*observation.series);
  signals_.reshape(model_->series, count);
  model_->evaluate(kObserve, signals_, model_->split(members, count), observation.conditions);
}

void Observer::linearise(ConstView centres, int count, const Observation& observation) {
  centres_ = centres;
  if (unscented_ || gaussian_size_ == 0 || coupled_.empty()) return;
  differentiator_.evaluate(kObserve, jacobian_, model_->split(centres, count),
                           observation.conditions);
}

void Observer::linearise_at_mean(const Ensemble& ensemble, const Observation& observation) {
  ensemble.mean(mean_.data(), model_->states());
  chosen_.reshape(model_->states(), 1);
  copy_block(chosen_, as_column(mean_.data()), model_->states(), 1);
  linearise(chosen_, 1, observation);
  centres_ = as_column(mean_.data());
}

// Writes the covariance of the coupled series' signals into the panel.
void Observer::project(const Matrix& covariance, int lane, const Observation& observation,
                       bool with_cross) {
  if (unscented_) {
    project_unscented(covariance, lane, observation);
    return;
  }
  jacobian_map_.fill(jacobian_.at(0, lane), 1.0, 0, jacobian_.rows());
  jacobian_map_.congruence(panel_, covariance, scratch_);
  if (with_cross) jacobian_map_.multiply(panel_.at(0, cross_column()), covariance);
}

void Observer::project_unscented(const Matrix& covariance, int lane,
                                 const Observation& observation) {
  const Kernels& run = kernels();
  const int size = coupled_size();
  const int depth = gaussian_size_;
  copy_block(as_column(centre_.data()), centres_.at(0, lane), model_->states(), 1);
  const bool finite = points_.spread(covariance, covariance.columns());
  scratch_.reset(depth, model_->series);
  points_.transform(centre_.data(), observation.conditions, 1.0, scratch_);
  chosen_.reshape(2 * depth, size);
  for (int i = 0; i < size; ++i) {
    copy_block(chosen_.at(0, i), scratch_.at(0, coupled_[i]), depth, 1);
    copy_block(chosen_.at(depth, i), points_.curvature().at(0, coupled_[i]), depth, 1);
    bias_[i] = finite ? points_.bias()[coupled_[i]] : std::nan("");
  }
  const ConstView bias{bias_.data(), 0};
  run.multiply(panel_, transposed(chosen_), chosen_, {size, size, 2 * depth});
  run.multiply(panel_, transposed(bias), bias, {size, size, 1, -1.0, Write::kAdd});
  run.multiply(panel_.at(0, cross_column()), transposed(chosen_), points_.factor(),
               {size, covariance.columns(), depth});
}

void Observer::add_projection(Forecast& forecast, double weight, int first, int count) const {
  for (int i = 0; i < coupled_size(); ++i) {
    const int position = coupled_positions_[i];
    double* const noise = forecast.noise[position];
    for (int j = 0; j < coupled_size(); ++j) noise[coupled_positions_[j]] += weight * panel_[i][j];
    for (int j = first; j < first + count && unscented_; ++j) {
      forecast.predictions[position][j] += bias_[i];
    }
  }
}

const Matrix& Observer::mean_covariance(const Ensemble& ensemble) {
  if (ensemble.covariances.shared()) return ensemble.covariances.matrix();
  ensemble.covariances.mean(ensemble.weights, covariance_, chosen_);
  return covariance_;
}

void Observer::forecast(const Ensemble& ensemble, const Observation& observation,
                        Forecast& forecast) {
  const int members = ensemble.size();
  evaluate(ensemble.members, members, observation);
  forecast.predictions.reshape(observation.size(), members);
  for (int i = 0; i < observation.size(); ++i) {
    std::copy_n(signals_[selected_[i]], members, forecast.predictions[i]);
  }
  forecast.noise.reset(observation.size(), observation.size());
  model_->series_correlation.add_to(forecast.noise, observation.deviations->series(), selected_);
  if (gaussian_size_ == 0 || coupled_.empty()) return;

  panel_.reshape(coupled_size(), cross_column() + gaussian_size_);
  if (ensemble.covariances.shared() || model_->linear[kObserve]) {
    linearise_at_mean(ensemble, observation);
    project(mean_covariance(ensemble), 0, observation, false);
    add_projection(forecast, 1.0, 0, members);
    return;
  }
  for (int j = 0; j < members; ++j) {
    if (j % kLanes == 0) {
      linearise(ensemble.members.at(0, j), std::min(kLanes, members - j), observation);
    }
    ensemble.covariances.read(j, covariance_);
    project(covariance_, j % kLanes, observation, false);
    add_projection(forecast, ensemble.weights[j], j, 1);
  }
}

void Observer::weigh_plain(int count, const Observation& observation, double* log_densities) const {
  if (log_densities == nullptr) return;
  std::fill_n(log_densities, count, 0.0);
  for (const int index : plain_) {
    const double sd = observation.deviations->series()[index];
    const double precision = 1 / sd;
    const double peak = -kHalfLogTwoPi - std::log(sd);
    for (int j = 0; j < count; ++j) {
      const double score = (observation.values[index] - signals_[index][j]) * precision;
      log_densities[j] += peak - 0.5 * score * score;
    }
  }
}

// The Kalman update of `count` members from `lane` on, which have one covariance.
void Observer::update(Matrix* covariance, View members, int lane, int count,
                      const Observation& observation, double* log_densities) {
  const int size = coupled_size();
  if (size == 0) return;
  panel_.reshape(size, residual_column() + count);
  if (covariance == nullptr) {
    panel_.fill(0);
  } else {
    project(*covariance, lane, observation, true);
  }
  model_->series_correlation.add_to(panel_, observation.deviations->series(), coupled_);
  const View residuals = panel_.at(0, residual_column());
  for (int i = 0; i < size; ++i) {
    const double target = observation.values[coupled_[i]] - bias_[i];
    for (int j = 0; j < count; ++j) residuals[i][j] = target - signals_[coupled_[i]][lane + j];
  }
  if (kernels().factor(panel_, size, panel_.columns()) < size) panel_.fill(std::nan(""));
  if (log_densities != nullptr) {
    const double peak = log_peak_density(panel_, size);
    for (int j = 0; j < count; ++j) {
      log_densities[lane + j] += peak - 0.5 * column_square(residuals.at(0, j), size);
    }
  }
  if (covariance == nullptr) return;
  const ConstView gain = panel_.at(0, cross_column());
  shift_members(members.at(0, lane), count, gaussian_size_, gain, residuals, size, scratch_);
  downdate(*covariance, gain, size);
}

void Observer::update_lanes(View members, int count, double* packs, const Observation& observation,
                            double* log_densities) {
  if (!lane_update_) lane_update_.emplace(coupled_size(), gaussian_size_, terms_);
  for (int i = 0; i < coupled_size(); ++i) {
    const int series = coupled_[i];
    const double sd = observation.deviations->series()[series];
    lane_update_->variances()[i] = sd * sd;
    for (int j = 0; j < kLanes; ++j)
      lane_update_->residuals()[i][j] = observation.values[series] - signals_[series][j];
  }
  lane_update_->apply(members, count, packs, jacobian_, log_densities);
}

void Observer::correct_together(Ensemble& ensemble, const Observation& observation,
                                double* log_densities) {
  evaluate(ensemble.members, ensemble.size(), observation);
  weigh_plain(ensemble.size(), observation, log_densities);
  Matrix* const covariance = gaussian_size_ == 0 ? nullptr : &ensemble.covariances.matrix();
  if (covariance != nullptr) linearise_at_mean(ensemble, observation);
  update(covariance, ensemble.members, 0, ensemble.size(), observation, log_densities);
}

void Observer::correct_each(Ensemble& ensemble, int first, const Observation& observation,
                            double* log_densities) {
  const int count = std::min(kLanes, ensemble.size() - first);
  const View members = ensemble.members.at(0, first);
  double* const densities = log_densities == nullptr ? nullptr : log_densities + first;
  evaluate(members, count, observation);
  weigh_plain(count, observation, densities);
  linearise(members, count, observation);
  if (!unscented_ && model_->series_correlation.independent()) {
    update_lanes(members, count, ensemble.covariances.packs(first), observation, densities);
    return;
  }
  for (int lane = 0; lane < count; ++lane) {
    ensemble.covariances.read(first + lane, covariance_);
    update(&covariance_, members, lane, 1, observation, densities);
    ensemble.covariances.write(first + lane, covariance_);
  }
}

}  // namespace nestedsmoother
