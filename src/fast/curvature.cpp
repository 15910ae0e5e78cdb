#include "fast/curvature.h"


namespace nestedsmoother {

Curvature::Curvature(const Model& model, Equation equation)
    : model_(&model),
      equation_(equation),
      differentiator_(model),
      entries_(padded(model.states()) / kLanes),
      points_(model.states(), kLanes),
      at_centre_(length(model.patterns[equation]), 1),
      nearby_(at_centre_.rows(), kLanes),
      spread_(model.outputs(equation)) {
  for (int k = 0; k < at_centre_.rows(); ++k) {
    entries_[model.patterns[equation][k].column / kLanes].push_back(k);
  }
}

// Each column of the Jacobian is differenced along the same column of the covariance.
void Curvature::evaluate(ConstView centre, ConstView covariance, const Conditions& conditions,
                         double scale, double* out) {
  constexpr double kStep = 1e-2;  // in sds
  // Beside the linear part, a term this large shows a Gaussian too wide for any expansion.
  constexpr double kLargest = 0.15;
  std::fill_n(out, spread_.size(), 0.0);
  std::fill(spread_.begin(), spread_.end(), 0.0);
  differentiator_.evaluate(equation_, at_centre_, model_->split(centre, 1), conditions);
  for (int first = 0; first < model_->states(); first += kLanes) {
    if (entries_[first / kLanes].empty()) continue;
    const int count = std::min(kLanes, model_->states() - first);
    double sd[kLanes] = {};
    double reach[kLanes] = {};
    for (int j = 0; j < count; ++j) {
      sd[j] = std::sqrt(covariance[first + j][first + j]);
      reach[j] = sd[j] > 0 ? kStep / sd[j] : 0;
    }
    for (int i = 0; i < model_->states(); ++i) {
      double point[kLanes];
      for (int j = 0; j < kLanes; ++j)
        point[j] = centre[i][0] + reach[j] * covariance[i][first + j];
      copy_pack(points_[i], point);
    }
    differentiator_.evaluate(equation_, nearby_, model_->split(points_, count), conditions);
    for (const int k : entries_[first / kLanes]) {
      const auto [row, column] = model_->patterns[equation_][k];
      const int j = column - first;
      out[row] += (nearby_[k][j] - at_centre_[k][0]) * sd[j] * (0.5 / kStep);
      spread_[row] += std::abs(at_centre_[k][0]) * sd[j];
    }
  }
  const int first_state = equation_ == kSlowDrift ? model_->fast_size : 0;
  double curved = 0;
  double straight = 0;
  for (int i = 0; i < length(spread_); ++i) {
    const double sd = std::sqrt(covariance[first_state + i][first_state + i]);
    if (!(sd > 0)) continue;
    curved += std::abs(out[i]) / sd;
    straight += spread_[i] / sd;
  }
  const double size = curved / (kLargest * straight);
  const double fading = 1 / (1 + size * size * size * size);
  for (int i = 0; i < length(spread_); ++i) out[i] = fading > 0 ? scale * fading * out[i] : 0;
}

}  // namespace nestedsmoother
