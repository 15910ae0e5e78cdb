#include "fast/ensemble.h"

namespace nestedsmoother {

void Ensemble::copy_members(const std::vector<int>& ancestors) {
  for (int slot = 0; slot < size(); ++slot) {
    const int ancestor = ancestors[slot];
    if (ancestor == slot) continue;
    copy_block(members.at(0, slot), members.at(0, ancestor), members.rows(), 1);
  }
  covariances.copy_members(ancestors);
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
