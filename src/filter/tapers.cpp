#include "filter/tapers.h"

#include <utility>

#include "model/couplings.h"

namespace nestedsmoother {
namespace {

// It reaches zero at two.
double gaspari_cohn(double z) {
  if (z <= 1) return 1 + z * z * (-5.0 / 3 + z * (5.0 / 8 + z * (0.5 - z / 4)));
  return 4 - 2 / (3 * z) + z * (-5 + z * (5.0 / 3 + z * (5.0 / 8 + z * (-0.5 + z / 12))));
}

}  // namespace

Tapers::Tapers(const Model& model, int radius) : states_(model.series()), signals_(model.series()) {
  Couplings couplings(model);
  std::vector<double> weights(model.signal.outputs);
  std::vector<int> touched;
  for (int series = 0; series < model.series(); ++series) {
    const std::vector<Couplings::Reached>& reached = couplings.around(series, radius);
    states_[series].reserve(reached.size());
    for (const auto [state, distance] : reached) {
      const double weight = gaspari_cohn(2.0 * distance / (radius + 1.0));
      if (weight <= 0) continue;
      states_[series].push_back({state, static_cast<float>(weight)});
      for (const int signal : couplings.readers_of(state)) {
        if (signal <= series) continue;
        if (weights[signal] == 0) touched.push_back(signal);
        weights[signal] += weight / length(couplings.read_by(signal));
      }
    }
    signals_[series].reserve(touched.size());
    for (const int signal : touched) {
      signals_[series].push_back({signal, static_cast<float>(std::exchange(weights[signal], 0))});
    }
    touched.clear();
  }
}

}  // namespace nestedsmoother
