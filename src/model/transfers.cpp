#include "model/transfers.h"

#include "math/kernels.h"

namespace nestedsmoother {

Transfers::Transfers(const Model& model)
    : model_(&model), flows_of_(model.flows.empty() ? 0 : model.states()) {
  for (int k = 0; k < length(model.flows); ++k) {
    for (const FlowEnd& end : model.flows[k].ends) {
      std::vector<int>& own = flows_of_[end.state];
      if (own.empty() || own.back() != k) own.push_back(k);
    }
  }
  for (int i = 0; i < length(flows_of_); ++i) {
    if (!flows_of_[i].empty() && model.has_bounds(i)) bounded_.push_back(i);
  }
}

// By how much the value passes a bound, with the sign of that side.
double Transfers::outside(int state, double value) const {
  return value - std::clamp(value, model_->lower_bounds[state], model_->upper_bounds[state]);
}

double Transfers::pressing(int state, double value, double rate) const {
  const bool is_held =
      rate < 0 ? value <= model_->lower_bounds[state] : value >= model_->upper_bounds[state];
  return is_held ? rate : 0;
}

// The kernel rules out most states far sooner than the loop could.
template <typename Excess>
bool Transfers::any_excess(ConstView states, int members, const Excess& excess_of) const {
  for (const int i : bounded_) {
    if (!kernels().reaches(states[i], model_->lower_bounds[i], model_->upper_bounds[i], members)) {
      continue;
    }
    for (int j = 0; j < members; ++j) {
      if (std::abs(excess_of(i, j)) > 0) return true;
    }
  }
  return false;
}

bool Transfers::any_outside(ConstView states, int members) const {
  return any_excess(states, members, [&](int i, int j) { return outside(i, states[i][j]); });
}

bool Transfers::any_pressing(ConstView rates, ConstView states, int members) const {
  return any_excess(states, members,
                    [&](int i, int j) { return pressing(i, states[i][j], rates[i][j]); });
}

void Transfers::bring_back(View states, ConstView terms, Cause cause) {
  settle(states, terms, cause, [&](int i) { return outside(i, states[i][0]); });
}

void Transfers::hold_back(View rates, ConstView states, ConstView terms) {
  settle(rates, terms, Cause::kDrift,
         [&](int i) { return pressing(i, states[i][0], rates[i][0]); });
}

// A cut may take another state beyond its own bound, so the states take turns until none is.
template <typename Excess>
void Transfers::settle(View values, ConstView terms, Cause cause, const Excess& excess_of) {
  constexpr double kRounding = 1e-15;
  const int sweeps_for_each_blame = 50 + length(bounded_);
  double largest = 0;
  for (int sweep = 0; sweep < (kAll + 1) * sweeps_for_each_blame; ++sweep) {
    bool has_cut = false;
    for (const int i : bounded_) {
      const double excess = excess_of(i);
      if (!std::isfinite(excess) || std::abs(excess) <= kRounding * largest) continue;
      largest = std::max(largest, std::abs(excess));
      has_cut = true;
      for (int blame = sweep / sweeps_for_each_blame; blame <= kAll; ++blame) {
        if (cut_flows(values, i, excess, terms, cause, static_cast<Blame>(blame))) break;
      }
    }
    if (!has_cut) return;
  }
}

// A drift shares the cut by its rate, and a noise by its variance. Returns whether any flow has a
// share.
bool Transfers::cut_flows(View values, int state, double excess, ConstView terms, Cause cause,
                          Blame blame) {
  const auto term = [&](const FlowEnd& end) {
    return blame == kAll ? end.typical : terms[end.output][0];
  };
  const std::vector<int>& flows = flows_of_[state];
  own_terms_.assign(flows.size(), 0);
  shares_.assign(flows.size(), 0);
  double total = 0;
  for (int k = 0; k < length(flows); ++k) {
    const Flow& flow = model_->flows[flows[k]];
    double& own = own_terms_[k];
    for (const FlowEnd& end : flow.ends) own += end.state == state ? term(end) : 0;
    const bool may_be_cause = cause != (flow.is_noise ? Cause::kDrift : Cause::kNoise);
    const double share = flow.is_noise ? own * own : own * excess;
    shares_[k] = blame != kDraining ? std::abs(own) : may_be_cause ? std::max(share, 0.0) : 0;
    total += shares_[k];
  }
  if (!(total > 0 && std::isfinite(total))) return false;
  for (int k = 0; k < length(flows); ++k) {
    if (shares_[k] == 0) continue;
    for (const FlowEnd& end : model_->flows[flows[k]].ends) {
      if (end.state == state) continue;
      values[end.state][0] -= excess * (shares_[k] / total) * (term(end) / own_terms_[k]);
    }
  }
  values[state][0] -= excess;
  return true;
}

}  // namespace nestedsmoother
