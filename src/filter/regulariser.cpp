#include "filter/regulariser.h"

#include <numeric>

namespace nestedsmoother {
namespace {

// As a share of the cloud's sd. It is half of Silverman's rule, which is for a Gaussian cloud. On
// Lorenz 63 the whole blurs the attractor, and a fifth loses it now and then.
double kernel_bandwidth(int states, int members) {
  return std::pow(4.0 / ((states + 2.0) * members), 1 / (states + 4.0)) / 2;
}

// Half the mean square of a state's differences between copies, from a few pairs of them.
double spread_of_copies(const double* values, const std::vector<int>& ancestors) {
  constexpr int kMostPairs = 32;
  double squares = 0;
  int pairs = 0;
  for (int j = 0; j < length(ancestors) && pairs < kMostPairs; ++j) {
    const double gap = values[j] - values[ancestors[j]];
    squares += gap * gap;
    pairs += ancestors[j] != j ? 1 : 0;
  }
  return squares / (2 * pairs);
}

}  // namespace

void CloudFit::measure(const Matrix& members, const std::vector<int>& states) {
  const int size = length(states);
  const int count = members.columns();
  const Weights equal(count);
  states_ = states;
  offsets_.resize(size);
  anomalies_.reshape(size, count);
  for (int i = 0; i < size; ++i) {
    const ConstView own = members.at(states[i], 0);
    kernels().moments(&offsets_[i], nullptr, own, equal.data(), 1, count);
    offsets_[i] = -offsets_[i];
    kernels().combine(anomalies_.at(i, 0), 0, own, 1.0, &offsets_[i], 1, count);
  }
  turned_.reshape(count, size);
  kernels().transpose(turned_, anomalies_, size, count);
  root_.reshape(size, size);
  kernels().multiply(root_, transposed(turned_), turned_, {size, size, count, 1.0 / count});
  kernels().factor(root_, size, size);
}

void CloudFit::whiten(Matrix& out, const Matrix& members) const {
  out.reshape(length(states_), members.columns());
  for (int i = 0; i < out.rows(); ++i) {
    kernels().combine(out.at(i, 0), 0, members.at(states_[i], 0), 1.0, &offsets_[i], 1,
                      out.columns());
  }
  kernels().solve(root_, out, out.rows(), out.columns());
}

void CloudFit::move(Matrix& members, const Matrix& changes) {
  const int size = length(states_);
  kernels().multiply(anomalies_, transposed(root_), changes, {size, members.columns(), size});
  for (int i = 0; i < size; ++i) {
    combine(members.at(states_[i], 0), 1, anomalies_.at(i, 0), 1, 1, members.columns());
  }
}

// A state that has never left the support of its start may be one that cannot.
void Regulariser::find_limits(const Ensemble& ensemble) {
  limits_.assign(model_->states(), {kImpossible, -kImpossible});
  for (int i = 0; i < model_->states(); ++i) {
    Limits& limits = limits_[i];
    if (model_->is_bounded()) limits = {model_->lower_bounds[i], model_->upper_bounds[i]};
    const Marginal& start = model_->initial[i];
    const auto is_inside = [&](double x) { return x >= start.lower && x <= start.upper; };
    if ((std::isfinite(start.lower) || std::isfinite(start.upper)) &&
        std::all_of(ensemble.members[i], ensemble.members[i] + ensemble.size(), is_inside)) {
      limits = {std::max(limits.lower, start.lower), std::min(limits.upper, start.upper)};
    }
  }
}

// Blends the whitened states from `first` on.
void Regulariser::blend(Matrix& members, int first, double bandwidth, const Draws& draws) {
  const int count = members.columns();
  cloud_.whiten(whitened_, members);
  const int moved = whitened_.rows() - first;
  normals_.reshape(moved, count);
  draws.normals(Purpose::kRegularisation, normals_, moved, count);
  fill_block(whitened_, 0, first, count);
  combine(whitened_.at(first, 0), std::sqrt(1 - bandwidth * bandwidth) - 1, normals_, bandwidth,
          moved, count);
  cloud_.move(members, whitened_);
}

void Regulariser::part_copies(Ensemble& ensemble, const std::vector<int>& ancestors,
                              const Draws& draws) {
  // If copies part by a share s of the variance, a state forgets within 1 / s resamplings, by which
  // time the members descend from about s times their number.
  constexpr double kFewestAncestors = 8;
  constexpr double kLargestShare = 0.05;
  const int states = model_->states();
  const int count = ensemble.size();
  const double least_share = std::min(kFewestAncestors / count, kLargestShare);
  moments_.resize(2 * static_cast<std::size_t>(states));
  const double* const variances = moments_.data() + states;
  kernels().moments(moments_.data(), moments_.data() + states, ensemble.members,
                    ensemble.weights.data(), states, count);
  order_.clear();
  stuck_.clear();
  for (int i = 0; i < states; ++i) {
    const bool is_stuck = i >= gaussian_ && spread_of_copies(ensemble.members[i], ancestors) <
                                                least_share * variances[i];
    (is_stuck ? stuck_ : order_).push_back(i);
  }
  if (stuck_.empty()) return;
  const int first = length(order_);
  order_.insert(order_.end(), stuck_.begin(), stuck_.end());
  find_limits(ensemble);
  cloud_.measure(ensemble.members, order_);
  blend(ensemble.members, first, kernel_bandwidth(length(stuck_), count), draws);
  for (const int i : stuck_) {
    const auto [lower, upper] = limits_[i];
    // Mirroring one end of a flow would change a conserved sum, so the filter cuts that back.
    if ((!std::isfinite(lower) && !std::isfinite(upper)) || model_->is_flow_end[i]) continue;
    for (int j = 0; j < count; ++j) {
      double& value = ensemble.members[i][j];
      const double nearest = std::clamp(value, lower, upper);
      value = std::clamp(2 * nearest - value, lower, upper);
    }
  }
}

void Regulariser::begin_stages(const Ensemble& ensemble) {
  // Wide enough to renew the members in a few stages, and not to erase the forecast's shape in one.
  constexpr double kFirstBandwidth = 0.6;
  bandwidth_ = kFirstBandwidth;
  order_.resize(model_->states());
  std::iota(order_.begin(), order_.end(), 0);
  find_limits(ensemble);
  forecast_.measure(ensemble.members, order_);
}

// A blend leaves the cloud's Gaussian as it is, so the target counts relative to that.
void Regulariser::add_log_ratios(const Matrix& members, double sign) {
  for (const CloudFit* const fit : {&cloud_, &forecast_}) {
    fit->whiten(whitened_, members);
    const double scale = fit == &cloud_ ? sign / 2 : -sign / 2;
    for (int i = 0; i < whitened_.rows(); ++i) {
      const double* const row = whitened_[i];
      for (int j = 0; j < members.columns(); ++j) log_ratios_[j] += scale * row[j] * row[j];
    }
  }
}

void Regulariser::move(Ensemble& ensemble, double power, PaddedVector& log_densities,
                       const Weigh& weigh, const Draws& draws) {
  // Fewer are accepted when the cloud has split into modes, each far narrower than the whole.
  constexpr double kPoorAcceptance = 0.25;
  Matrix& members = ensemble.members;
  const int count = ensemble.size();
  before_ = members;
  cloud_.measure(members, order_);
  log_ratios_.assign(count, 0);
  add_log_ratios(members, -1);
  blend(members, 0, bandwidth_, draws);
  add_log_ratios(members, 1);
  for (const int i : order_) {
    for (int j = 0; j < count; ++j) {
      if (members[i][j] >= limits_[i].lower && members[i][j] <= limits_[i].upper) continue;
      members[i][j] = before_[i][j];
      log_ratios_[j] = kImpossible;
    }
  }
  weigh(proposed_);
  normals_.reshape(2, count);
  draws.normals(Purpose::kAcceptance, normals_, 2, count);
  int accepted = 0;
  for (int j = 0; j < count; ++j) {
    const double log_uniform =
        -(normals_[0][j] * normals_[0][j] + normals_[1][j] * normals_[1][j]) / 2;
    if (log_uniform < log_ratios_[j] + power * (proposed_[j] - log_densities[j])) {
      log_densities[j] = proposed_[j];
      ++accepted;
    } else {
      copy_block(members.at(0, j), before_.at(0, j), members.rows(), 1);
    }
  }
  if (accepted < kPoorAcceptance * count) bandwidth_ /= 3;
}

}  // namespace nestedsmoother
