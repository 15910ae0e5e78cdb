#include "guide/swarm.h"

namespace nestedsmoother {

void Swarm::reshape(int state_count, int filters, int members) {
  filters_ = filters;
  members_ = members;
  states.reset(state_count, padded(filters * members));
  log_weights.reshape(1, columns());
  std::fill_n(log_weights[0], columns(), kImpossible);
  std::fill_n(log_weights[0], filters * members, -std::log(members));
}

void Swarm::share_out(Shares& out, const double* logs, double power) const {
  Lanes peaks;
  kernels().lane_peaks(peaks.data(), logs, columns());
  if (filters_ == 1) peaks = peaks.maxCoeff();
  out.weights.reshape(1, columns());
  double* const weights = out.weights[0];
  kernels().exponentiate(weights, logs, peaks.data(), power, columns());
  Lanes sums = Lanes::Zero();
  for (int j = 0; j < columns(); j += kLanes) sums += lanes_at(weights + j);
  sums = total(sums).max(1);  // the peak itself counts one, unless the filter has died
  const Lanes scale = sums.inverse();
  Lanes squares = Lanes::Zero();
  for (int j = 0; j < columns(); j += kLanes) squares += (lanes_at(weights + j) *= scale).square();
  out.squares = total(squares);
  out.log_total = peaks;
  kernels().add_logs(out.log_total.data(), sums.data(), kLanes);
}

void Swarm::look_ahead(Shares& out, const Potential& potential) {
  logs_.reshape(1, columns());
  offsets_.reshape(potential.size());
  for (int j = 0; j < columns(); j += kLanes) {
    Lanes sum = lanes_at(log_weights[0] + j);
    for (int i = 0; i < potential.size(); ++i) {
      const Lanes offset = offsets_[i] = lanes_at(states[i] + j) - potential.centre[i];
      Lanes slope = potential.slope[i] - 0.5 * potential.precision(i, i) * offset;
      for (int k = 0; k < i; ++k) slope -= potential.precision(i, k) * offsets_[k];
      sum += slope * offset;
    }
    lanes_at(logs_[0] + j) = sum;
  }
  share_out(out, logs_[0], 1);
}

void Swarm::find_means(LaneMatrix& out, const Matrix& values, const Shares& shares) const {
  out.reshape(values.rows());
  for (int i = 0; i < values.rows(); ++i) {
    kernels().lane_products(out[i].data(), shares.weights[0], {values[i], nullptr}, {}, columns());
    out[i] = total(out[i]);
  }
}

void Swarm::find_moments(Belief& out, const Matrix& values, const Shares& shares) const {
  find_means(out.mean, values, shares);
  out.covariance.reshape(values.rows(), values.rows());
  for (int i = 0; i < values.rows(); ++i) {
    for (int k = 0; k <= i; ++k) {
      Lanes sums;
      kernels().lane_products(sums.data(), shares.weights[0], {values[i], out.mean[i].data()},
                              {values[k], out.mean[k].data()}, columns());
      out.covariance(i, k) = out.covariance(k, i) = total(sums);
    }
  }
}

const std::vector<int>& Swarm::resample(int filter, const Matrix& chances, const Draws& draws) {
  chances_.assign(members_, 0);
  for (int j = 0; j < members_; ++j) chances_[j] = chances[0][column(filter, j)];
  const std::vector<int>& ancestors =
      resampler_.ancestors(chances_, Resampling::kSystematic, draws, Purpose::kMemberResampling);
  logs_.reset(1, members_);
  for (int j = 0; j < members_; ++j) chances_[j] *= members_;
  kernels().add_logs(logs_[0], chances_.data(), members_);
  for (int j = 0; j < members_; ++j) log_weights[0][column(filter, j)] -= logs_[0][j];
  for (Matrix* each : {&states, &log_weights}) {
    for (int i = 0; i < each->rows(); ++i) {
      double* const own = (*each)[i] + filter;
      for (int j = 0; j < members_; ++j) own[j * filters_] = own[ancestors[j] * filters_];
    }
  }
  return ancestors;
}

void Swarm::sample_from(const Swarm& from, const Shares& shares, double uniform) {
  for (int filter = 0; filter < filters_; ++filter) {
    int parent = 0;
    double reach = shares.weights[0][filter];
    for (int j = 0; j < members_; ++j) {
      while (reach * members_ < j + uniform && parent + 1 < from.members_) {
        reach += shares.weights[0][column(filter, ++parent)];
      }
      copy_block(states.at(0, column(filter, j)), from.states.at(0, column(filter, parent)),
                 states.rows(), 1);
    }
  }
}

}  // namespace nestedsmoother
