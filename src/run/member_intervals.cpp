#include "run/member_intervals.h"

namespace nestedsmoother {
namespace {

constexpr int kBins = 512;
constexpr double kBinsInSd = 40;  // by Cantelli's inequality, no end lies beyond the bins

}  // namespace

// A histogram shows in which bin each end lies, so that only the members there need sorting.
void MemberIntervals::find(const Population& population, int age, const Estimates& out) {
  particles_.clear();
  int states = 0;
  for (int slot = 0; slot < population.size(); ++slot) {
    if (population.weights[slot] == 0) continue;
    const Ensemble& own = population.states->particle(slot, scratch_);
    particles_.push_back({age == 0 ? own.members.at(0, 0) : own.lagged.block(age), &own.weights,
                          population.weights[slot]});
    states = age == 0 ? own.members.rows() : own.lagged.shape.block_rows();
  }
  for (int i = 0; i < states; ++i) {
    const double mean = out.lower[i] = out.upper[i] = out.mean[i];
    const double scale = kBinsInSd / out.sd[i];
    if (!std::isfinite(scale)) continue;
    const auto for_members = [&](const auto& visit) {
      for (const Members& own : particles_) {
        for (int j = 0; j < own.weights->size(); ++j) {
          const double place = (own.states[i][j] - mean) * scale + kBins / 2.0;
          const int bin = place > 0 ? static_cast<int>(std::min(place, kBins - 1.0)) : 0;
          visit(bin, own.states[i][j], own.share * (*own.weights)[j]);
        }
      }
    };
    bins_.assign(kBins, 0);
    for_members([&](int bin, double /*value*/, double weight) { bins_[bin] += weight; });
    // The weight that each end must pass within its bin.
    std::array<double, 2> left{kCentral95.probability, 1 - kCentral95.probability};
    std::array<int, 2> bins{};
    for (int end = 0; end < 2; ++end) {
      while (bins[end] + 1 < kBins && bins_[bins[end]] < left[end]) left[end] -= bins_[bins[end]++];
      ends_[end].clear();
    }
    for_members([&](int bin, double value, double weight) {
      if (bin == bins[0] && weight > 0) ends_[0].emplace_back(value, weight);
      if (bin == bins[1] && weight > 0) ends_[1].emplace_back(value, weight);
    });
    for (int end = 0; end < 2; ++end) {
      std::sort(ends_[end].begin(), ends_[end].end());
      for (const auto& [value, weight] : ends_[end]) {
        (end == 0 ? out.lower : out.upper)[i] = value;
        if ((left[end] -= weight) <= 0) break;
      }
    }
  }
}

}  // namespace nestedsmoother
