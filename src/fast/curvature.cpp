#include "fast/curvature.h"

namespace nestedsmoother {

Curvature::Curvature(const Model& model, Equation drift)
    : model_(&model),
      drift_(drift),
      differentiator_(model),
      entries_(model.outputs(drift)),
      needs_(padded(model.states()) / kLanes),
      sds_(padded(model.states())),
      points_(model.states(), kLanes),
      at_centre_(length(model.patterns[drift]), 1),
      nearby_(at_centre_.rows(), kLanes),
      shifts_(entries_.size()),
      variances_(entries_.size()) {
  const std::vector<Entry>& pattern = model.patterns[drift];
  for (int k = 0; k < length(pattern); ++k) entries_[pattern[k].row].push_back(k);
  int places = 0;
  for (const std::vector<int>& entries : entries_) {
    for (const int entry : entries) {
      for (const int other : entries) {
        const int column = pattern[other].column;
        needs_[column / kLanes].push_back({entry, column, places++});
      }
    }
  }
  products_.resize(places);
}

void Curvature::difference(ConstView centre, ConstView covariance, const Conditions& conditions) {
  constexpr double kStep = 1e-2;  // in sds
  for (int i = 0; i < model_->states(); ++i) sds_[i] = std::sqrt(covariance[i][i]);
  differentiator_.evaluate(drift_, at_centre_, model_->split(centre, 1), conditions);
  for (int first = 0; first < model_->states(); first += kLanes) {
    if (needs_[first / kLanes].empty()) continue;
    double reach[kLanes];
    for (int j = 0; j < kLanes; ++j) reach[j] = sds_[first + j] > 0 ? kStep / sds_[first + j] : 0;
    for (int i = 0; i < model_->states(); ++i) {
      double point[kLanes];
      for (int j = 0; j < kLanes; ++j)
        point[j] = centre[i][0] + reach[j] * covariance[i][first + j];
      copy_pack(points_[i], point);
    }
    const int count = std::min(kLanes, model_->states() - first);
    differentiator_.evaluate(drift_, nearby_, model_->split(points_, count), conditions);
    for (const auto [entry, column, place] : needs_[first / kLanes]) {
      products_[place] =
          (nearby_[entry][column - first] - at_centre_[entry][0]) * sds_[column] * (1 / kStep);
    }
  }
}

void Curvature::evaluate(ConstView centre, ConstView covariance, const Conditions& conditions,
                         double step) {
  difference(centre, covariance, conditions);
  const double* const own_sds = sds_.data() + (drift_ == kSlowDrift ? model_->fast_size : 0);
  const double* product = products_.data();
  // Rates at which the two orders change the states, each measured in its own sd.
  double curved = 0;
  double straight = 0;
  int uncertain = 0;
  for (int i = 0; i < length(entries_); ++i) {
    const int size = length(entries_[i]);
    double trace = 0;
    double square = 0;
    double linear = 0;
    for (int a = 0; a < size; ++a) {
      const int entry = entries_[i][a];
      trace += product[a * size + a];
      for (int b = 0; b < size; ++b) square += product[a * size + b] * product[b * size + a];
      linear += std::abs(at_centre_[entry][0]) * sds_[model_->patterns[drift_][entry].column];
    }
    product += std::ptrdiff_t{size} * size;
    shifts_[i] = trace / 2;
    variances_[i] = std::max(square / 2, 0.0);
    if (!(own_sds[i] > 0)) continue;
    curved += std::sqrt(variances_[i]) / own_sds[i];
    straight += linear / own_sds[i];
    ++uncertain;
  }
  // A second order that rivals the first shows a Gaussian too wide for any expansion, and fades.
  constexpr double kLargestRatio = 0.2;
  const double ratio = curved / (kLargestRatio * straight);
  const double share = 1 / (1 + ratio * ratio * ratio * ratio);
  // The quadratic term is no white noise: it lasts until the linear part has turned the error.
  const double lasting = std::max(step, 2 * uncertain / straight);
  for (int i = 0; i < length(entries_); ++i) {
    shifts_[i] = share > 0 ? share * step * shifts_[i] : 0;
    variances_[i] = share > 0 ? share * step * lasting * variances_[i] : 0;
  }
}

void Curvature::add_variances(View covariance) const {
  for (int i = 0; i < length(variances_); ++i) covariance[i][i] += variances_[i];
}

}  // namespace nestedsmoother
