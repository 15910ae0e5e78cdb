#include "parameter/summary.h"

#include <array>

namespace nestedsmoother {
namespace {

// The trapezoid rule, which is all but exact for smooth functions under a normal density.
struct NormalGrid {
  static constexpr int kPoints = 25;
  std::array<double, kPoints> scores{};
  std::array<double, kPoints> weights{};

  NormalGrid() {
    double total = 0;
    for (int i = 0; i < kPoints; ++i) {
      scores[i] = 0.5 * i - 6;
      weights[i] = std::exp(-0.5 * scores[i] * scores[i]);
      total += weights[i];
    }
    for (double& weight : weights) weight /= total;
  }
};

}  // namespace

// Measured from one of the values, a fixed parameter keeps its exact value and an sd of zero.
template <typename Value>
ParameterSummary::Moments ParameterSummary::moments(const double* weights, int count,
                                                    const Value& value) {
  const double origin = value(count / 2);
  double mean = 0;
  double variance = 0;
  for (int i = 0; i < count; ++i) mean += weights[i] * (value(i) - origin);
  for (int i = 0; i < count; ++i) {
    const double gap = value(i) - origin - mean;
    variance += weights[i] * gap * gap;
  }
  return {origin + mean, std::sqrt(variance)};
}

void ParameterSummary::measure(const Population& population, int parameter) {
  parameter_ = parameter;
  const std::vector<Particle>& particles = population.particles;
  const Weights& weights = population.weights;
  if (gaussian_scores_) {
    static const NormalGrid grid;
    score_ = moments(weights.data(), weights.size(),
                     [&](int i) { return particles[i].scores[parameter]; });
    value_ = moments(grid.weights.data(), NormalGrid::kPoints, [&](int i) {
      return priors_[parameter].value(score_.mean + score_.sd * grid.scores[i]);
    });
    return;
  }
  const auto value = [&](int i) { return particles[i].parameters[parameter]; };
  value_ = moments(weights.data(), weights.size(), value);
  sample_.clear();
  for (int i = 0; i < weights.size(); ++i) sample_.add(value(i), weights[i]);
  sample_.sort();
}

double ParameterSummary::quantile(double probability, double normal_quantile) const {
  if (!gaussian_scores_) return sample_.quantile(probability);
  return priors_[parameter_].value(score_.mean + score_.sd * normal_quantile);
}

}  // namespace nestedsmoother
