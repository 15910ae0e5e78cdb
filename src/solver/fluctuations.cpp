#include "solver/fluctuations.h"

#include <utility>

namespace nestedsmoother {

Fluctuations::Fluctuations(Evaluator& evaluator, const Drift& drift)
    : model_(&evaluator.model()),
      drift_(&drift),
      diffusion_(evaluator, 0, drift.size()),
      size_(drift.size()),
      sources_(Diffusion::count_sources(*model_, 0, size_)),
      half_step_(size_, drift.pattern()) {
  for (int i = 0; i < size_; ++i) each_row_.push_back({i, 0, i});
  for (const auto [state, other, out, back] : drift.round_trips()) {
    if (out == back) diagonal_.push_back(out);
    if (state <= other)
      squaring_.push_back({state == other ? 0 : 1, out, back, state == other ? 1.0 : 2.0});
  }
}

// Between two of their rates, tails in the ratio r leave 2 exp(-pi^2 / (2 log r)) of an sd. That is
// kept to a quarter of what is allowed, as states that drive each other magnify it.
double Fluctuations::ratio_of_tails(const Stepping& stepping) {
  constexpr double kHalfSquaredPi = 4.934802200544679;
  return std::exp(kHalfSquaredPi / std::log(9 / std::sqrt(stepping.variance_tolerance)));
}

void Fluctuations::linearise(ConstView states, int members, const Step& step, double share) {
  step_ = step;
  moment_ = step.at(share);
  members_ = members;
  has_half_step_ = has_tails_ = false;
  drift_->differentiate(jacobian_, states, members, moment_);
  diffusion_.evaluate(states, members, moment_);
  cut_step();
}

// The mean of the rates at which the states move, weighted by those rates: the traces of a matrix
// and of its square are the sums of its eigenvalues and of their squares. An oscillation that is
// hardly damped has the root of the second as its rate.
Lanes Fluctuations::fast_rate(int member) const {
  Lanes sum = Lanes::Constant(1e-300);
  for (const int k : diagonal_) sum += lanes_at(jacobian_[k] + member).abs();
  const Lanes squares = lanes_at(product_[0] + member) + lanes_at(product_[1] + member).abs();
  if ((squares > 4 * sum.square()).any()) sum = sum.max(0.5 * squares.sqrt());
  return squares / sum;
}

// A tail of length 2 tanh(r t / 2) / r decays what has the rate r as much as the time t does.
void Fluctuations::cut_step() {
  constexpr double kScalesToForget = 20;
  const double ratio = step_.tails > 1 ? ratio_of_tails(model_->stepping) : 1;
  const double shortening = 1 / std::sqrt(ratio);
  product_.reset(2, members_);
  run_program(squaring_, {product_, jacobian_, jacobian_, members_});
  table_.reshape(row_of_tail(step_.tails), members_);
  for (int j = 0; j < members_; j += kLanes) {
    const auto part = [&](int row) { return lanes_at(table_[row] + j); };
    part(kScales) = (fast_rate(j) * step_.length).max(1e-6);
    part(kMemory) = step_.length / part(kScales);
    Lanes memory = part(kMemory) * shortening;
    Lanes rest = Lanes::Constant(step_.length);
    for (int tail = 0; tail < step_.tails; ++tail, memory *= ratio) {
      Lanes own = 2 * memory;
      if (const LaneFlags remembers = rest < kScalesToForget * memory; remembers.any()) {
        const Lanes left = remembers.select((-(rest / memory).min(kScalesToForget)).exp(), 0);
        own = (own * (1 - left) / (1 + left)).min(rest);
      }
      part(row_of_tail(tail)) = own;
      part(row_of_tail(tail) + 1) = own.sqrt();
      rest -= own;
    }
    part(kShareOfTails) = 1 - rest * (1 / step_.length);
    part(kRest) = rest;
    part(kRest + 1) = rest.sqrt();
  }
}

void Fluctuations::scale(Matrix& rows, const double* factors) const {
  const RowOperation scaling{0, 0, 0, 1, RowOperation::kScale};
  kernels().run_rows(&scaling, 1, {rows, {factors, 0}, {}, members_, rows.rows()});
}

void Fluctuations::add_scaled(Matrix& out, ConstView in, const double* factors,
                              double weight) const {
  run_program(each_row_, {out, {factors, 0}, in, members_, 1, weight});
}

void Fluctuations::damp(Matrix& changes) {
  if (!std::exchange(has_half_step_, true)) half_step_.factor(2 / step_.length, jacobian_);
  half_step_.solve(changes, 1);
  combine(changes, 0, changes, 2 / step_.length, size_, members_);
}

// Either way, a slow direction moves on by half of the tails' time. That makes up for a kick in the
// middle of the step, which is later than the middle of the rest.
void Fluctuations::keep_slow_part(Matrix& changes) {
  if (step_.tails == 1) {
    drift_->multiply(product_, jacobian_, changes, 1);
    return add_scaled(changes, product_, table_[kMemory]);
  }
  damp(changes);
  copy_rows(product_, changes, size_, members_);
  damp(product_);
  combine(product_, -1, changes, 1, size_, members_);
  combine(changes, 1, product_, 1, size_, members_);
  add_scaled(changes, product_, table_[kShareOfTails], -1);
}

void Fluctuations::force(Matrix& out, int length_row, ConstView normals, ConstView drift) {
  out.reset(size_, members_);
  if (normals.data != nullptr) {
    diffusion_.add_draws(out, normals, 1);
    scale(out, table_[length_row + 1]);
  }
  if (drift.data != nullptr) add_scaled(out, drift, table_[length_row]);
}

void Fluctuations::find_kick(Matrix& out, ConstView normals, ConstView drift) {
  find_rest(out, normals, drift);
  keep_slow_part(out);
}

void Fluctuations::factor_tails() {
  if (std::exchange(has_tails_, true)) return;
  if (length(tails_) < step_.tails) tails_.resize(step_.tails, half_step_);
  for (int tail = 0; tail < step_.tails; ++tail) {
    scaled_.reshape(jacobian_.rows(), members_);
    combine(scaled_, 0, jacobian_, 0.5, jacobian_.rows(), members_);
    scale(scaled_, table_[row_of_tail(tail)]);
    tails_[tail].factor(1, scaled_);
  }
}

void Fluctuations::forget(Matrix& changes) {
  factor_tails();
  for (int tail = 0; tail < step_.tails; ++tail) {
    copy_rows(product_, changes, size_, members_);
    tails_[tail].solve(product_, 1);
    combine(changes, -1, product_, 2, size_, members_);
  }
}

void Fluctuations::find_tails(Matrix& out, ConstView normals, ConstView drift) {
  factor_tails();
  force(out, row_of_tail(0), normals, drift);
  tails_[0].solve(out, 1);
  for (int tail = 1; tail < step_.tails; ++tail) {
    force(product_, row_of_tail(tail),
          normals.data != nullptr ? normals.at(tail * sources_, 0) : normals, drift);
    combine(product_, 1, out, 2, size_, members_);
    tails_[tail].solve(product_, 1);
    combine(out, -1, product_, 1, size_, members_);
  }
}

void Fluctuations::find_room(Matrix& out, ConstView states, ConstView offsets, double most) const {
  out.reshape(1, members_);
  std::fill_n(out[0], padded(members_), most);
  for (int i = 0; i < size_; ++i) {
    for (int j = 0; model_->has_bounds(i) && j < members_; j += kLanes) {
      const auto state = lanes_at(states[i] + j);
      const Lanes room = (state - model_->lower_bounds[i]).min(model_->upper_bounds[i] - state);
      lanes_at(out[0] + j) =
          lanes_at(out[0] + j)
              .min((room.max(0) + 1e-300) / (lanes_at(offsets[i] + j).abs() + 1e-305));
    }
  }
}

// The fluctuations build up from nothing, so their mean variance over the step is a share of the
// last. That rises from a half to one with the time scales in the step.
void Fluctuations::find_bend(Matrix& out, ConstView states) {
  constexpr double kLeastReach = 1e-2;  // below which rounding would hide the bend
  out.reset(size_, members_);
  drift_->evaluate(centre_rates_, states, members_, moment_);
  for_unit_draws(step_.tails, [&](ConstView normals) {
    find_tails(offsets_, normals);
    find_room(room_, states, offsets_, kReach);
    scale(offsets_, room_[0]);
    for (int j = 0; j < members_; j += kLanes) {
      auto reach = lanes_at(room_[0] + j);
      const auto scales = lanes_at(table_[kScales] + j);
      reach = (reach > kLeastReach).select((1 + scales) / (2 * (2 + scales) * reach.square()), 0);
    }
    for (const double side : {1.0, -1.0}) {
      copy_rows(probe_, offsets_, size_, members_);
      combine(probe_, side, states, 1, size_, members_);
      drift_->evaluate(rates_, probe_, members_, moment_);
      combine(rates_, 1, centre_rates_, -1, size_, members_);
      add_scaled(out, rates_, room_[0]);
    }
  });
}

}  // namespace nestedsmoother
