#include "filter/ensemble.h"

#include <numeric>

namespace nestedsmoother {
namespace {

// What row i of the gain makes of the Gaussian's values at the next time.
double passed_back(const LaggedStates& lagged, int age, int i, const double* next) {
  const int size = lagged.shape.kernel_size();
  return i < size ? std::inner_product(next, next + size, lagged.gain(age).entry(i, 0), 0.0) : 0;
}

void copy_guided(Ensemble& to, const Ensemble& from) {
  to.members = from.members;
  to.weights = from.weights;
  to.lagged = from.lagged;
  to.tally = from.tally;
}

}  // namespace

void Gaussians::start(const Model& model, int gaussian, int covariance_width) {
  covariances.reset(size(), gaussian, covariance_width);
  for (int i = 0; i < gaussian; ++i) {
    const Marginal& initial = model.initial[i];
    std::fill_n(members[i], size(), initial.mean);
    for (int j = 0; j < covariances.count(); ++j) {
      covariances.set_entry(j, i, i, initial.sd * initial.sd);
    }
  }
}

void Gaussians::add_lagged_block() {
  lagged.add_block();
  copy_block(lagged.block(1), members.at(lagged.shape.first_state, 0), lagged.shape.block_rows(),
             size());
}

void Gaussians::copy_member(int member, const Gaussians& from, int source) {
  copy_block(members.at(0, member), from.members.at(0, source), members.rows(), 1);
  covariances.copy(member, from.covariances, source);
  // Only the dead fall behind in time, and their past is of no use.
  if (!lagged.kept() || from.lagged.count < lagged.count) return;
  if (from.lagged.count > lagged.count) {
    lagged.reset(lagged.shape, lagged.rows.columns(), lagged.width, from.lagged.count);
  }
  copy_block(lagged.rows.at(0, member), from.lagged.rows.at(0, source), lagged.rows.rows(), 1);
  for (std::ptrdiff_t k = 0, entries = lagged.entries(); k < entries; ++k) {
    lagged.matrices[k * lagged.width + member] =
        from.lagged.matrices[k * from.lagged.width + source];
  }
}

void Ensemble::copy_members(const std::vector<int>& ancestors) {
  const auto copy_columns = [&](Matrix& matrix) {
    for (int i = 0; i < matrix.rows(); ++i) {
      double* const row = matrix[i];
      for (int slot = 0; slot < size(); ++slot) row[slot] = row[ancestors[slot]];
    }
  };
  copy_columns(members);
  if (lagged.kept()) copy_columns(lagged.rows);
  for (int slot = 0; slot < size() && !covariances.shared(); ++slot) {
    if (ancestors[slot] != slot) covariances.copy(slot, covariances, ancestors[slot]);
  }
}

void Ensemble::replace_member(int member, int source) {
  for (Matrix* each : {&members, &lagged.rows}) {
    if (each->rows() > 0) copy_block(each->at(0, member), each->at(0, source), each->rows(), 1);
  }
}

void Ensemble::drop_anchor() { copy_guided(anchor[0], *this); }

void Ensemble::return_to_anchor() { copy_guided(*this, anchor[0]); }

void Ensemble::moments(double* mean, double* variance, int rows) const {
  kernels().moments(mean, variance, members, weights.data(), rows, size());
  covariances.add_mean_variances(weights, variance);
}

void Ensemble::centre(std::vector<double>& out) const {
  out.resize(members.rows() + lagged.rows.rows());
  mean(out.data(), members.rows());
  if (!lagged.kept()) return;
  const int rows = lagged.shape.block_rows();
  double* block = out.data() + members.rows();
  kernels().moments(block, nullptr, lagged.rows, weights.data(), lagged.shape.states, size());
  block += lagged.shape.states;
  const double* next = out.data();
  for (int age = 1; age <= lagged.depth(); ++age, next = block, block += rows) {
    kernels().moments(block, nullptr, lagged.block(age), weights.data(), rows, size());
    for (int i = 0; i < rows; ++i) block[i] += passed_back(lagged, age, i, next);
  }
}

void Ensemble::shift(const std::vector<double>& offsets) {
  kernels().combine(members, 0, members, 1.0, offsets.data(), members.rows(), size());
  if (!lagged.kept()) return;
  const int rows = lagged.shape.block_rows();
  const double* block = offsets.data() + members.rows();
  kernels().combine(lagged.rows, 0, lagged.rows, 1.0, block, lagged.shape.states, size());
  block += lagged.shape.states;
  const double* next = offsets.data();
  for (int age = 1; age <= lagged.depth(); ++age, next = block, block += rows) {
    for (int i = 0; i < rows; ++i) {
      // The gain already passes on the move of the next time.
      const double own = block[i] - passed_back(lagged, age, i, next);
      double* const row = lagged.block(age)[i];
      for (int j = 0; j < size(); ++j) row[j] += own;
    }
  }
}

}  // namespace nestedsmoother
