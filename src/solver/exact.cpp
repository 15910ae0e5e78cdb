#include "solver/exact.h"

#include <functional>

namespace nestedsmoother {
namespace {

// So many doublings lose only three digits, and need no care.
constexpr int kFewHalvings = 10;

}  // namespace

ExactScheme::ExactScheme(Evaluator& evaluator, const Drift& drift, Diffusion& diffusion)
    : evaluator_(&evaluator), drift_(&drift), diffusion_(&diffusion), size_(drift.size()) {
  // F and G link only the states that a chain of couplings does (Warshall's algorithm).
  std::vector<std::vector<char>> is_linked(size_, std::vector<char>(size_));
  for (const auto [row, column] : drift.pattern()) {
    is_linked[row][column] = 1;
    is_chain_ = is_chain_ && column <= row;
  }
  for (int via = 0; via < size_; ++via) {
    is_linked[via][via] = 1;
    for (std::vector<char>& row : is_linked) {
      if (row[via] == 0) continue;
      std::transform(row.begin(), row.end(), is_linked[via].begin(), row.begin(), std::bit_or<>());
    }
  }
  for (int k = 0; k < size_ * size_; ++k) {
    if (is_linked[k / size_][k % size_] != 0) linked_.push_back({k / size_, k, k % size_});
  }
}

void ExactScheme::multiply(Matrix& out, const Matrix& left, ConstView right, int blocks) const {
  out.reset(size_ * blocks, lanes_);
  run_program(linked_, {out, left, right, lanes_, blocks});
}

void ExactScheme::transpose(Matrix& out, const Matrix& in) const {
  out.reshape(size_ * size_, lanes_);
  for (int k = 0; k < size_ * size_; ++k)
    std::copy_n(in[k], lanes_, out[k % size_ * size_ + k / size_]);
}

void ExactScheme::scale_by_time(Matrix& matrix) const {
  const RowOperation scaling{0, 0, 0, 1, RowOperation::kScale};
  kernels().run_rows(&scaling, 1, {matrix, short_time_, {}, lanes_, matrix.rows()});
}

// Every doubling adds to the rounding error. So if any lane needs many, each gets its fewest.
int ExactScheme::choose_halvings(double length) {
  Matrix& sums = scratch_[0];
  sums.reset(size_, lanes_);
  for (int k = 0; k < jacobian_.rows(); ++k) {
    double* const sum = sums[drift_->pattern()[k].row];
    for (int j = 0; j < lanes_; ++j) sum[j] += std::abs(jacobian_[k][j]);
  }
  const auto halvings_for = [&](double norm) {
    const double excess = norm * length / kLargestNorm;
    return excess > 1 && std::isfinite(excess) ? std::ilogb(excess) + 1 : 0;
  };
  double* const norms = sums[0];
  double largest = 0;
  for (int j = 0; j < lanes_; ++j) {
    for (int i = 1; i < size_; ++i) norms[j] = std::max(norms[j], sums[i][j]);
    if (std::isfinite(norms[j] * length / kLargestNorm)) largest = std::max(largest, norms[j]);
  }
  const int most = halvings_for(largest);
  short_time_.reshape(1, lanes_);
  short_time_.fill(std::ldexp(length, -most));
  halvings_.resize(most > kFewHalvings ? lanes_ : 0);
  for (int j = 0; j < nestedsmoother::length(halvings_); ++j) {
    halvings_[j] = halvings_for(norms[j]);
    short_time_[0][j] = std::ldexp(length, -halvings_[j]);
  }
  return most;
}

void ExactScheme::find_noise_rate(Matrix& out) const {
  out.reset(size_ * size_, lanes_);
  for (const auto& [i, j, product, weight] : diffusion_->terms()) {
    combine(out.at(i * size_ + j, 0), 1, products_.at(product, 0), weight, 1, lanes_);
    if (i != j) combine(out.at(j * size_ + i, 0), 1, products_.at(product, 0), weight, 1, lanes_);
  }
}

// By Horner's rule, with A = J t: G = t sum A^k / (k + 1)!, F = I + J G, and Q is the same sum as
// G, for the map from X to A X + X A', applied to S.
void ExactScheme::sum_series(Solution& out) {
  const int entries = size_ * size_;
  auto& [product, turned, rate] = scratch_;
  const auto add_identity = [&](Matrix& matrix) {
    constexpr double kOne = 1;
    for (int k = 0; k < entries; k += size_ + 1) {
      kernels().combine(matrix.at(k, 0), 0, matrix.at(k, 0), 1, &kOne, 1, lanes_);
    }
  };
  find_noise_rate(rate);
  scale_by_time(jacobian_);
  out.noise = rate;
  out.integral.reset(entries, lanes_);
  add_identity(out.integral);
  for (int k = diffusion_->products() > 0 ? kTermsWithNoise : kTermsWithoutNoise; k > 1; --k) {
    drift_->multiply(product, jacobian_, out.integral, size_);
    combine(out.integral, 0, product, 1.0 / k, entries, lanes_);
    add_identity(out.integral);
    if (diffusion_->products() == 0) continue;
    std::swap(product, out.noise);
    drift_->multiply(out.noise, jacobian_, product, size_);
    transpose(turned, out.noise);
    combine(out.noise, 1.0 / k, turned, 1.0 / k, entries, lanes_);
    combine(out.noise, 1, rate, 1, entries, lanes_);
  }
  drift_->multiply(out.map, jacobian_, out.integral, size_);
  changes_.reshape(size_, lanes_);
  for (int i = 0; i < size_; ++i) std::copy_n(out.map[i * (size_ + 1)], lanes_, changes_[i]);
  add_identity(out.map);
  scale_by_time(out.integral);
  scale_by_time(out.noise);
}

// Over a time that is short enough for a huge coefficient, a slow state's own entry of F rounds to
// one. So its difference from one is squared along with it, and mends it while that is small.
void ExactScheme::keep_slow_rates(Matrix& squared, const Matrix& map) {
  for (int i = 0; i < size_; ++i) {
    double* const change = changes_[i];
    for (int j = 0; j < lanes_; ++j) change[j] *= 2 + change[j];
    for (int k = 0; k < size_; ++k) {
      if (k == i) continue;
      for (int j = 0; j < lanes_; ++j) change[j] += map[i * size_ + k][j] * map[k * size_ + i][j];
    }
    double* const own = squared[i * (size_ + 1)];
    for (int j = 0; j < lanes_; ++j) own[j] = std::abs(change[j]) < 0.5 ? 1 + change[j] : own[j];
  }
}

// Q gains F Q F', G gains F G, and F is squared, in the lanes that are not yet at the step's end.
void ExactScheme::double_time(Solution& out, int round) {
  Matrix& product = scratch_[0];
  Matrix& turned = scratch_[1];
  const auto take = [&](Matrix& to, double own) {
    if (halvings_.empty()) return combine(to, own, product, 1, to.rows(), lanes_);
    for (int k = 0; k < to.rows(); ++k) {
      double* const values = to[k];
      const double* const added = product[k];
      for (int j = 0; j < lanes_; ++j) {
        values[j] = round < halvings_[j] ? own * values[j] + added[j] : values[j];
      }
    }
  };
  if (diffusion_->products() > 0) {
    multiply(product, out.map, out.noise, size_);
    transpose(turned, product);
    multiply(product, out.map, turned, size_);
    take(out.noise, 1);
  }
  multiply(product, out.map, out.integral, size_);
  take(out.integral, 1);
  multiply(product, out.map, out.map, size_);
  if (!halvings_.empty()) keep_slow_rates(product, out.map);
  take(out.map, 0);
}

void ExactScheme::solve_in_registers(Solution& out, double length) const {
  const int entries = size_ * size_;
  out.map.reset(entries, lanes_);
  for (int k = 0; k < jacobian_.rows(); ++k) {
    const auto [row, column] = drift_->pattern()[k];
    combine(out.map.at(row * size_ + column, 0), 1, jacobian_.at(k, 0), 1, 1, lanes_);
  }
  out.integral.reshape(entries, lanes_);
  const bool has_noise = diffusion_->products() > 0;
  has_noise ? find_noise_rate(out.noise) : out.noise.reshape(entries, lanes_);
  kernels().small_exponential(
      {size_, lanes_, length, has_noise, is_chain_, out.map, out.integral, out.noise});
}

void ExactScheme::solve(Solution& out, const Step& step) {
  out.length = -1;  // in case the work is cancelled
  if (size_ <= SmallExponential::kMostStates) {
    solve_in_registers(out, step.length);
  } else {
    const int rounds = choose_halvings(step.length);
    sum_series(out);
    for (int round = 0; round < rounds; ++round) {
      stop_if_thread_cancelled();
      double_time(out, round);
    }
  }
  out.root.reshape(0, 0);
  out.terms = terms_;
  out.length = step.length;
}

void ExactScheme::find_solution(const Step& step, bool is_steady) {
  const auto find = [&](const auto& matches) {
    const auto* const found = std::find_if(kept_.cbegin(), kept_.cend(), [&](const Solution& kept) {
      return kept.length == step.length && matches(kept);
    });
    if (found != kept_.cend()) present_ = found - kept_.cbegin();
    return found != kept_.cend();
  };
  const std::uint64_t revision = evaluator_->revision();
  if (is_steady && find([&](const Solution& kept) { return kept.revision == revision; })) return;
  drift_->differentiate(jacobian_, zeros_, lanes_, step.start);
  products_.reset(diffusion_->products(), lanes_);
  diffusion_->evaluate(zeros_, lanes_, step.start);
  diffusion_->add_products(products_, 1);
  terms_.assign(1, lanes_);
  // A small solution is found about as quickly as it is looked up.
  const bool is_dear = size_ > SmallExponential::kMostStates || evaluator_->is_shared();
  for (const Matrix* part : {&jacobian_, &products_}) {
    for (int k = 0; is_dear && k < part->rows(); ++k)
      terms_.insert(terms_.end(), (*part)[k], (*part)[k] + lanes_);
  }
  if (!is_dear || !find([&](const Solution& kept) { return kept.terms == terms_; })) {
    present_ = (present_ + 1) % kept_.size();
    solve(kept_[present_], step);
  }
  kept_[present_].revision = revision;
}

void ExactScheme::advance(View states, int members, const Step& step, bool /*linearise*/) {
  const Model& model = evaluator_->model();
  lanes_ = evaluator_->lanes();
  if (zeros_.columns() != lanes_) zeros_.reset(size_, lanes_);
  find_solution(step, drift_->steady() && (!model.diffusion.exists() || model.diffusion.steady));
  const Solution& solution = kept_[present_];
  drift_->evaluate(scratch_[0], zeros_, lanes_, step.start);
  multiply(offsets_, solution.integral, scratch_[0], 1);
  if (members > lanes_ && lanes_ == kLanes) return advance_runs(states, members);
  if (members <= lanes_) {
    run_program(linked_, {offsets_, solution.map, states, members});
    return copy_block(states, offsets_, size_, members);
  }
  for (int first = 0; first < members; first += lanes_) {
    const int count = std::min(lanes_, members - first);
    scratch_[0] = offsets_;
    run_program(linked_, {scratch_[0], solution.map, states.at(0, first), count});
    copy_block(states.at(0, first), scratch_[0], size_, count);
  }
}

void ExactScheme::advance_runs(View states, int members) {
  Matrix& moved = scratch_[0];
  moved.reshape(size_, members);
  for (int i = 0; i < size_; ++i) {
    combine({moved[i], kLanes}, 0, {offsets_[i], 0}, 1, padded(members) / kLanes, kLanes);
  }
  for (const RowOperation& link : linked_) {
    add_scaled_runs(moved[link.target], kept_[present_].map[link.factor], states[link.source],
                    members);
  }
  copy_block(states, moved, size_, members);
}

void ExactScheme::carry(View directions, int blocks) {
  multiply(scratch_[0], kept_[present_].map, directions, blocks);
  combine(directions, 0, scratch_[0], 1, size_ * blocks, lanes_);
}

void ExactScheme::find_roots(Solution& solution) {
  Matrix& upper = scratch_[0];
  upper.reshape(size_, size_);
  solution.root.reshape(size_ * size_, lanes_);
  for (int lane = 0; lane < lanes_; ++lane) {
    if (lane == 0 || !evaluator_->is_shared()) {
      for (int k = 0; k < size_ * size_; ++k) upper[k / size_][k % size_] = solution.noise[k][lane];
      if (kernels().factor(upper, size_, size_) < 0) upper.fill(std::nan(""));
    }
    for (int k = 0; k < size_ * size_; ++k) solution.root[k][lane] = upper[k % size_][k / size_];
  }
}

void ExactScheme::add_draws(View states, ConstView normals, int members) {
  Solution& solution = kept_[present_];
  if (solution.root.rows() == 0) find_roots(solution);
  if (evaluator_->is_shared()) {
    const std::ptrdiff_t stride = View(solution.root).stride;
    return kernels().multiply(states, {solution.root[0], size_ * stride, stride}, normals,
                              {size_, members, size_, 1.0, Write::kAdd});
  }
  for (int i = 0; i < size_; ++i) {
    for (int k = 0; k <= i; ++k) {
      add_scaled_runs(states[i], solution.root[i * size_ + k], normals[k], members);
    }
  }
}

}  // namespace nestedsmoother
