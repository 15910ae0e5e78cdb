#include "run/hindsight.h"

#include <cmath>

namespace nestedsmoother {

void Hindsight::step_back(const Ensemble& ensemble, int age, Scratch& scratch) {
  const Kernels& run = kernels();
  const Trail& trail = ensemble.trail;
  const int size = trail.shape.kernel_size();
  std::swap(scratch.next, scratch.means);
  scratch.means.reshape(trail.shape.block_rows(), ensemble.size());
  run.combine(scratch.means, 0, trail.block(age), 1.0, nullptr, scratch.means.rows(),
              ensemble.size());
  if (size == 0) return;
  const Operand gain = plain(trail.gain(age));
  const ConstView next = age == 1 ? ensemble.members : scratch.next;
  run.multiply(scratch.means, gain, next, {size, ensemble.size(), size, 1.0, Write::kAdd});
  scratch.product.reshape(size, size);
  scratch.transposed.reshape(size, size);
  run.multiply(scratch.product, gain, scratch.covariance, {size, size, size});
  run.transpose(scratch.transposed, scratch.product, size, size);
  copy_block(scratch.covariance, trail.covariance(age), size, size);
  run.multiply(scratch.covariance, gain, scratch.transposed,
               {size, size, size, 1.0, Write::kAdd, Part::kUpper});
  run.mirror_upper(scratch.covariance, size);
}

void Hindsight::rewind(const Ensemble& ensemble, int oldest, int newest, Scratch& scratch,
                       Matrix& moments) {
  const int rows = ensemble.trail.shape.block_rows();
  const int gaussian = ensemble.trail.shape.kernel_size();
  moments.reshape(oldest - newest + 1, 2 * rows);
  if (gaussian > 0) ensemble.mean_covariance(scratch.covariance, scratch.product);
  for (int age = gaussian > 0 ? 1 : newest; age <= oldest; ++age) {
    step_back(ensemble, age, scratch);
    if (age < newest) continue;
    double* const out = moments[oldest - age];
    kernels().moments(out, out + rows, scratch.means, ensemble.weights.data(), rows,
                      ensemble.size());
    for (int i = 0; i < gaussian; ++i) out[rows + i] += std::max(scratch.covariance[i][i], 0.0);
  }
}

// Members that descend from one ancestor hold the very same numbers.
double Hindsight::effective_paths(const Population& population, int age) {
  paths_.clear();
  for (int i = 0; i < population.size(); ++i) {
    if (population.weights[i] == 0) continue;
    const Ensemble& ensemble = population.particles[i].ensemble;
    const ConstView block = ensemble.trail.block(age);
    for (int j = 0; j < ensemble.size(); ++j) {
      double mark = 0;
      for (int k = 0; k < ensemble.trail.shape.block_rows(); ++k) mark += block[k][j];
      if (std::isfinite(mark))
        paths_.emplace_back(mark, population.weights[i] * ensemble.weights[j]);
    }
  }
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

void Hindsight::record(const Population& population, int oldest, int newest, double* out,
                       const Worker& worker) {
  moments_.resize(population.size());
  worker.for_each(population.size(), [&](int i, const Worker& helper) {
    if (population.weights[i] == 0) return;
    rewind(population.particles[i].ensemble, oldest, newest, scratch_[helper], moments_[i]);
  });
  const int rows = population.living().trail.shape.block_rows();
  for (int age = oldest; age >= newest; --age, out += 2 * rows + 1) {
    Mixture mixture(out, out + rows, rows);
    for (int i = 0; i < population.size(); ++i) {
      if (population.weights[i] == 0) continue;
      const double* const own = moments_[i][oldest - age];
      mixture.add(population.weights[i], own, own + rows);
    }
    for (int k = rows; k < 2 * rows; ++k) out[k] = std::sqrt(out[k]);
    out[rows + rows] = effective_paths(population, age);
  }
}

}  // namespace nestedsmoother
