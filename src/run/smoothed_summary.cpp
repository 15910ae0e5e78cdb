#include "run/smoothed_summary.h"

#include <cmath>

namespace nestedsmoother {

double SmoothedSummary::effective_paths(const Population& population, int age) {
  paths_.clear();
  population.states->list_paths(population.weights, age, paths_);
  const auto is_lost = [](const auto& path) { return !std::isfinite(path.first); };
  paths_.erase(std::remove_if(paths_.begin(), paths_.end(), is_lost), paths_.end());
  std::sort(paths_.begin(), paths_.end());
  double squares = 0;
  double weight = 0;
  for (int k = 0; k < length(paths_); ++k) {
    weight += paths_[k].second;
    if (k + 1 < length(paths_) && paths_[k + 1].first == paths_[k].first) continue;
    squares += weight * weight;
    weight = 0;
  }
  return 1 / squares;
}

void SmoothedSummary::write(const Population& population, int oldest, int newest,
                            const SmoothedEstimates& out, const Worker& worker) {
  const int rows = population.living_lags().shape.block_rows();
  const int times = oldest - newest + 1;
  means_.reshape(times * rows, population.size());
  variances_.reshape(times * rows, population.size());
  population.states->look_back(population.weights, oldest, newest, means_, variances_, worker);
  for (int time = 0; time < times; ++time) {
    population.mix(out.mean[time], out.sd[time], means_.at(time * rows, 0),
                   variances_.at(time * rows, 0), rows);
    for (int k = 0; k < rows; ++k) out.sd[time][k] = std::sqrt(out.sd[time][k]);
    out.effective_paths[time][0] = effective_paths(population, oldest - time);
    if (out.lower.data == nullptr) continue;
    intervals_.find(population, oldest - time,
                    {out.mean[time], out.sd[time], out.lower[time], out.upper[time]});
  }
}

}  // namespace nestedsmoother
