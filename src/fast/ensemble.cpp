#include "fast/ensemble.h"

#include <numeric>

namespace nestedsmoother {

void Ensemble::copy_members(const std::vector<int>& ancestors) {
  for (int slot = 0; slot < size(); ++slot) {
    const int ancestor = ancestors[slot];
    if (ancestor == slot) continue;
    copy_block(members.at(0, slot), members.at(0, ancestor), members.rows(), 1);
    if (!trail.kept()) continue;
    copy_block(trail.rows.at(0, slot), trail.rows.at(0, ancestor), trail.rows.rows(), 1);
  }
  covariances.copy_members(ancestors);
}

void Ensemble::centre(std::vector<double>& out) const {
  out.resize(members.rows() + trail.rows.rows());
  mean(out.data(), members.rows());
  if (!trail.kept()) return;
  const int rows = trail.shape.block_rows();
  const int gaussian = trail.shape.kernel_size();
  double* block = out.data() + members.rows();
  kernels().moments(block, nullptr, trail.rows, weights.data(), trail.shape.states, size());
  block += trail.shape.states;
  const double* next = out.data();
  for (int age = 1; age <= trail.depth(); ++age, next = block, block += rows) {
    kernels().moments(block, nullptr, trail.block(age), weights.data(), rows, size());
    for (int i = 0; i < gaussian; ++i) {
      block[i] += std::inner_product(next, next + gaussian, trail.gain(age)[i], 0.0);
    }
  }
}

void Ensemble::translate(const std::vector<double>& offsets) {
  kernels().combine(members, 0, members, 1.0, offsets.data(), members.rows(), size());
  if (!trail.kept()) return;
  const int rows = trail.shape.block_rows();
  const int gaussian = trail.shape.kernel_size();
  const double* block = offsets.data() + members.rows();
  kernels().combine(trail.rows, 0, trail.rows, 1.0, block, trail.shape.states, size());
  block += trail.shape.states;
  const double* next = offsets.data();
  for (int age = 1; age <= trail.depth(); ++age, next = block, block += rows) {
    for (int i = 0; i < rows; ++i) {
      // The gain already passes on the move of the next time.
      const double passed =
          i < gaussian ? std::inner_product(next, next + gaussian, trail.gain(age)[i], 0.0) : 0;
      double* const row = trail.block(age)[i];
      for (int j = 0; j < size(); ++j) row[j] += block[i] - passed;
    }
  }
}

void Ensemble::mean_covariance(Matrix& out, Matrix& scratch) const {
  if (covariances.shared()) {
    covariances.read(0, out);
  } else {
    covariances.mean(weights, out, scratch);
  }
}

void Ensemble::moments(double* mean, double* variance, int rows) const {
  kernels().moments(mean, variance, members, weights.data(), rows, size());
  covariances.add_mean_variances(weights, variance, rows);
}

void shift_members(View members, int count, int gaussian_size, ConstView gain, ConstView whitened,
                   int depth, Matrix& row) {
  if (count > 1) {
    kernels().multiply(members, transposed(gain), whitened,
                       {gaussian_size, count, depth, 1.0, Write::kAdd});
    return;
  }
  // Along a row the product fills the lanes, and it leaves the neighbouring members alone.
  row.reshape(1, gaussian_size);
  kernels().multiply(row, transposed(whitened), gain, {1, gaussian_size, depth});
  for (int i = 0; i < gaussian_size; ++i) members[i][0] += row[0][i];
}

}  // namespace nestedsmoother
