#include "infer/summary.h"

#include <array>
#include <cstring>

#include "math/normal_grid.h"

namespace nestedsmoother {

void ParameterSummary::of_gaussian(const Population& population, Tail tail,
                                   const Estimates& out) const {
  const NormalGrid& grid = normal_grid();
  int unknown = 0;
  population.mix(out.mean, out.sd, population.probits, {}, length(*priors_));
  for (int k = 0; k < length(*priors_); ++k) {
    const double centre = out.mean[k];
    const double spread = std::sqrt(out.sd[k]);
    const bool is_warped = population.has_neighbours() && !(*priors_)[k].fixed();
    const Warp warp = is_warped ? population.neighbourhood.warps[unknown++] : Warp{};
    const auto value = [&](double z) {
      return (*priors_)[k].value(centre + spread * warp(z, spread));
    };
    std::array<double, padded(NormalGrid::kPoints)> values{};
    std::transform(grid.probits.begin(), grid.probits.end(), values.begin(), value);
    // Measured from the middle, a long tail costs no precision.
    kernels().mix(out.mean + k, out.sd + k,
                  {{values.data(), 0},
                   {},
                   grid.weights.data(),
                   NormalGrid::kPoints / 2,
                   1,
                   NormalGrid::kPoints});
    out.sd[k] = std::sqrt(out.sd[k]);
    out.lower[k] = value(tail.probit);
    out.upper[k] = value(-tail.probit);
  }
}

void ParameterSummary::of_sample(ConstView parameters, const Weights& weights, Tail tail,
                                 const Estimates& out) {
  const int size = weights.size();
  weights.mix(out.mean, out.sd, parameters, {}, length(*priors_));
  for (int k = 0; k < length(*priors_); ++k) {
    out.sd[k] = std::sqrt(out.sd[k]);
    out.lower[k] = out.upper[k] = out.mean[k];
    if (out.sd[k] == 0) continue;
    Sorted& sorted = sorted_[k];
    if (sorted.values.empty() ||
        std::memcmp(sorted.values.data(), parameters[k], size * sizeof(double)) != 0) {
      sorted.values.assign(parameters[k], parameters[k] + size);
      sorted.ranked.resize(size);
      for (int i = 0; i < size; ++i) sorted.ranked[i] = {parameters[k][i], i};
      std::sort(sorted.ranked.begin(), sorted.ranked.end());
    }
    out.lower[k] = quantile(sorted, weights, tail.probability, false);
    out.upper[k] = quantile(sorted, weights, tail.probability, true);
  }
}

// It interpolates between the middles of the steps of the weighted distribution function, on which
// equal values lie in the order of their weights.
double ParameterSummary::quantile(const Sorted& sorted, const Weights& weights, double probability,
                                  bool from_top) {
  const int size = weights.size();
  const double sign = from_top ? -1 : 1;
  tail_.clear();
  double total = 0;
  double before_last_value = 0;
  for (int rank = 0; rank < size; ++rank) {
    const auto [value, slot] = sorted.ranked[from_top ? size - 1 - rank : rank];
    if (weights[slot] == 0) continue;
    if (!tail_.empty() && sign * value != tail_.back().first) {
      if (before_last_value >= probability) break;
      before_last_value = total;
    }
    tail_.emplace_back(sign * value, sign * weights[slot]);
    total += weights[slot];
    for (int at = length(tail_) - 1; at > 0 && tail_[at] < tail_[at - 1]; --at) {
      std::swap(tail_[at], tail_[at - 1]);
    }
  }
  double middle = sign * tail_.front().second / 2;
  if (probability <= middle) return sign * tail_.front().first;
  for (int i = 1; i < length(tail_); ++i) {
    const auto [left, left_weight] = tail_[i - 1];
    const auto [right, right_weight] = tail_[i];
    const double step = sign * (left_weight + right_weight) / 2;
    if (probability <= middle + step) {
      return sign * (left + (probability - middle) / step * (right - left));
    }
    middle += step;
  }
  return sign * tail_.back().first;
}

}  // namespace nestedsmoother
