// Smoothed estimates, from the trails of a population. It needs no model.
#pragma once

#include <vector>

#include "math/worker.h"
#include "parameter/population.h"

namespace nestedsmoother {

class Hindsight {
 public:
  explicit Hindsight(int workers) : scratch_(workers) {}

  // The length of a record: means, sds, and the effective number of distinct paths.
  static int record_size(const TrailShape& shape) { return 2 * shape.block_rows() + 1; }
  // Writes a record for each age from `oldest` down to `newest`.
  void record(const Population& population, int oldest, int newest, double* out,
              const Worker& worker);

 private:
  struct Scratch {
    Matrix next;  // the members' means, one time later
    Matrix means;
    Matrix covariance;
    Matrix product;
    Matrix transposed;
  };

  static void step_back(const Ensemble& ensemble, int age, Scratch& scratch);
  static void rewind(const Ensemble& ensemble, int oldest, int newest, Scratch& scratch,
                     Matrix& moments);
  double effective_paths(const Population& population, int age);

  PerWorker<Scratch> scratch_;
  std::vector<Matrix> moments_;  // for each particle, a row of means and variances for each age
  std::vector<std::pair<double, double>> paths_;
};

}  // namespace nestedsmoother
