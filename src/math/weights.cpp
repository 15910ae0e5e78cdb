#include "math/weights.h"

namespace nestedsmoother {

double Weights::effective_size() const {
  double squares = 0;
  kernels().moments(&squares, nullptr, {data(), 0}, data(), 1, size());
  return 1 / squares;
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
  positions_.resize(count);
  if (scheme == Resampling::kSystematic) {
    const double offset = draws.uniform(purpose, 0);
    for (int i = 0; i < count; ++i) positions_[i] = (i + offset) / count;
  } else {
    for (int i = 0; i < count; ++i) positions_[i] = draws.uniform(purpose, i);
    std::sort(positions_.begin(), positions_.end());
  }

  // Rounding in the running sum must not hand offspring to a trailing weight of zero.
  int last = count - 1;
  while (last > 0 && weights[last] == 0) --last;
  offspring_.assign(count, 0);
  int parent = 0;
  double reach = weights[0];
  for (const double position : positions_) {
    while (position > reach && parent < last) reach += weights[++parent];
    ++offspring_[parent];
  }

  ancestors_.resize(count);
  int donor = 0;
  for (int slot = 0; slot < count; ++slot) {
    ancestors_[slot] = slot;
    if (offspring_[slot] > 0) continue;
    while (offspring_[donor] < 2) ++donor;
    --offspring_[donor];
    ancestors_[slot] = donor;
  }
  return ancestors_;
}

}  // namespace nestedsmoother
