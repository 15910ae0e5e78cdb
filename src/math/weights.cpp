#include "math/weights.h"

#include <cmath>
#include <numeric>

namespace nestedsmoother {

double Weights::effective_size() const {
  double squares = 0;
  kernels().moments(&squares, nullptr, {data(), 0}, data(), 1, size());
  return 1 / squares;
}

double Weights::bearable_power(const double* log_factors, double most, double size,
                               Weights& trial) const {
  constexpr int kHalvings = 20;
  double low = std::log(most) - 100;
  double high = std::log(most);
  for (int k = 0; k < kHalvings; ++k) {
    const double middle = (low + high) / 2;
    trial = *this;
    trial.reweight(log_factors, std::exp(middle));
    (trial.effective_size() >= size ? low : high) = middle;
  }
  return std::exp(low);
}

bool Weights::need_resampling(double threshold) const {
  if (size() == 1) return false;
  return threshold >= 1 || effective_size() < threshold * size() ||
         std::find(begin(), end(), 0.0) != end();
}

int Weights::first_positive() const {
  const auto is_positive = [](double weight) { return weight > 0; };
  return static_cast<int>(std::find_if(begin(), end() - 1, is_positive) - begin());
}

const std::vector<int>& Resampler::ancestors(const Weights& weights, Resampling scheme,
                                             const Draws& draws, Purpose purpose) {
  const int count = weights.size();
  // Rounding in the running sum must not hand offspring to a trailing weight of zero.
  int last = count - 1;
  while (last > 0 && weights[last] == 0) --last;
  const bool systematic = scheme == Resampling::kSystematic;
  const double offset = draws.uniform(purpose, 0);
  if (!systematic) {
    positions_.resize(count);
    for (int i = 0; i < count; ++i) positions_[i] = draws.uniform(purpose, i);
    std::sort(positions_.begin(), positions_.end());
  }

  // These loops avoid branches on the weights, which a processor cannot predict. A parent's further
  // copies begin at a place in `donors_`, which is filled in from there on.
  offspring_.assign(count, 0);
  donors_.assign(count + 1, 0);
  double reach = 0;
  for (int parent = 0, placed = 0, copies = 0; parent <= last; ++parent) {
    reach += weights[parent];
    int reached = placed;
    if (systematic) {
      // In this order, the bounds also hold a NaN within the arrays.
      const double mark = std::min<double>(count, reach * count - offset + 1);
      reached = static_cast<int>(std::max<double>(placed, mark));
    }
    while (!systematic && reached < count && positions_[reached] <= reach) ++reached;
    if (parent == last) reached = count;
    offspring_[parent] = reached - placed;
    placed = reached;
    donors_[copies] = parent;
    copies += std::max(offspring_[parent] - 1, 0);
  }
  std::partial_sum(donors_.begin(), donors_.end(), donors_.begin(),
                   [](int a, int b) { return std::max(a, b); });
  ancestors_.resize(count);
  for (int slot = 0, used = 0; slot < count; ++slot) {
    const int is_free = offspring_[slot] == 0 ? 1 : 0;
    ancestors_[slot] = slot + is_free * (donors_[used] - slot);
    used += is_free;
  }
  return ancestors_;
}

}  // namespace nestedsmoother
