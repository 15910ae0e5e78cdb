#include "model/evaluator.h"

#include <cmath>

namespace nestedsmoother {
Evaluator::Evaluator(const Model& model, int width)
    : model_(&model),
      reads_plain_parameters_(model.reads_plain_parameters()),
      coefficients_(model.parameters + model.derived + 1, width),
      plain_parameters_(width, model.parameters + 1),
      sds_(model.sds.outputs, width),
      transfers_(model) {
  for (int i = 0; i < length(model.constant_sds); ++i) {
    std::fill_n(sds_[i], width, model.constant_sds[i]);
  }
}

void Evaluator::share(ConstView parameters) {
  bool same = shared_ && revision_ > 0;
  for (int k = 0; k < model_->parameters && same; ++k) {
    same = parameters[k][0] == plain_parameters_[0][k];
  }
  if (same) return;
  shared_ = true;
  for (int k = 0; k < model_->parameters; ++k) {
    plain_parameters_[0][k] = parameters[k][0];
    std::fill_n(coefficients_[k], coefficients_.columns(), parameters[k][0]);
  }
  derive(coefficients_.columns());
}

void Evaluator::spread(ConstView parameters, int count) {
  if (count == 1) return share(parameters);
  shared_ = false;
  copy_block(coefficients_, parameters, model_->parameters, count);
  if (reads_plain_parameters_) {
    kernels().transpose(plain_parameters_, coefficients_, model_->parameters, count);
  }
  derive(count);
}

void Evaluator::derive(int members) {
  count_ = members;
  ++revision_;
  if (model_->derive == nullptr) return;
  // It reads no states, but may work out their addresses.
  call(model_->derive, coefficients_.at(model_->parameters, 0), {coefficients_[0], 0}, members, {});
}

// The sign of an sd is ignored.
void Evaluator::compute_sds(Moment moment) {
  sds_revision_ = revision_;
  if (!model_->constant_sds.empty()) return;
  const int members = shared_ ? 1 : count_;
  evaluate(model_->sds, sds_, {}, members, moment);
  if (shared_) {
    for (int i = 0; i < sds_.rows(); ++i)
      std::fill_n(sds_[i], sds_.columns(), std::abs(sds_[i][0]));
    return;
  }
  for (int i = 0; i < sds_.rows(); ++i) {
    for (double* lanes = sds_[i]; lanes < sds_[i] + members; lanes += kLanes) {
      for (int j = 0; j < kLanes; ++j) lanes[j] = std::abs(lanes[j]);
    }
  }
}

Call Evaluator::describe(View out, ConstView states, int members, Moment moment, int lane) const {
  const ConstView coefficients = coefficients_;
  Call own{{states.data, states.stride},
           {out.data, out.stride},
           members,
           {coefficients.data, coefficients.stride},
           coefficients_.columns(),
           shared_,
           plain_parameters_[lane],
           moment.time,
           moment.inputs,
           model_->constants.data(),
           model_->indices.data(),
           model_->context};
  own.length = moment.span;
  return own;
}

ConstView Evaluator::within_bounds(ConstView states, int members) {
  if (!model_->is_bounded() || states.data == bounded_[0]) return states;
  bounded_.reshape(model_->states(), members);
  kernels().clamp(bounded_, states, model_->lower_bounds.data(), model_->upper_bounds.data(),
                  model_->states(), members);
  return bounded_;
}

// A flow in proportion to a state vanishes on that state's bound, so it is measured as far inside.
void Evaluator::cut_back_flows(View states, int members, Moment moment, Cause cause) {
  if (!transfers_.any_outside(states, members)) return;
  mirrored_.reshape(model_->states(), members);
  copy_block(mirrored_, within_bounds(states, members), model_->states(), members);
  combine(mirrored_, 2, states, -1, model_->states(), members);
  flow_terms_.reshape(model_->flow_terms.outputs, members);
  evaluate(model_->flow_terms, flow_terms_, mirrored_, members, moment);
  for (int j = 0; j < members; ++j) {
    if (!is_idle(j)) transfers_.bring_back(states.at(0, j), flow_terms_.at(0, j), cause);
  }
}

void Evaluator::hold_back_flows(View rates, ConstView states, int members, Moment moment) {
  if (!transfers_.any_pressing(rates, states, members)) return;
  flow_terms_.reshape(model_->flow_terms.outputs, members);
  evaluate(model_->flow_terms, flow_terms_, states, members, moment);
  for (int j = 0; j < members; ++j) {
    if (!is_idle(j)) transfers_.hold_back(rates.at(0, j), states.at(0, j), flow_terms_.at(0, j));
  }
}

// A function that takes one set of parameters gets members that differ one at a time.
void Evaluator::call_for(const Equation& equation, Function function, int rows, View out,
                         ConstView states, int members, Moment moment) {
  if (shared_ || equation.on_lanes) return call(function, out, states, members, moment);
  points_.reshape(model_->states(), 1);
  values_.reshape(rows, 1);
  for (int j = 0; j < members; ++j) {
    if (is_idle(j)) continue;
    copy_block(points_, states.at(0, j), points_.rows(), 1);
    call(function, values_, points_, 1, moment, lane_of(j));
    copy_block(out.at(0, j), values_, rows, 1);
  }
}

void Evaluator::evaluate(const Equation& equation, View out, ConstView states, int members,
                         Moment moment) {
  call_for(equation, equation.functions.value, equation.outputs, out,
           as_seen_by(equation, states, members), members, moment);
  if (moment.fast_speed == 1) return;
  if (&equation == &model_->diffusion) slow_down_noise(out, members, moment.fast_speed);
  if (&equation == &model_->scales.front().drift)
    combine(out, 0, out, moment.fast_speed, equation.outputs, members);
}

// Each output belongs to one state, whose loadings lie together.
void Evaluator::slow_down_noise(View outputs, int members, double speed) const {
  int last = -1;
  for (const Loading& loading : model_->loadings) {
    if (loading.state >= model_->slowest().first || loading.output == last) continue;
    last = loading.output;
    combine(outputs.at(last, 0), 0, outputs.at(last, 0), std::sqrt(speed), 1, members);
  }
}

void Evaluator::take_step(View states, int members, Moment start, double length,
                          ConstView normals) const {
  Call own = describe(states, states, members, start);
  own.length = length;
  own.root_length = std::sqrt(length);
  own.normals = {normals.data, normals.stride};
  model_->step.functions.value(own);
}

void Evaluator::take_substep(View out, ConstView states, int members, Moment start, double length,
                             ConstView sds, ConstView normals, View totals) const {
  Call own = describe(out, states, members, start);
  own.length = length;
  own.normals = {normals.data, normals.stride};
  own.sds = {sds.data, sds.stride};
  own.totals = {totals.data, totals.stride};
  model_->scales.front().drift.functions.substep(own);
}

Call Evaluator::prepare_call(View out, ConstView states, int members, Moment moment,
                             int first) const {
  Call own = describe(out, states, members, moment);
  own.coefficients.data += first % own.period;
  return own;
}

void Evaluator::evaluate_along_row(const Equation& equation, View out, ConstView scales,
                                   Moment moment) const {
  call(equation.functions.along_row, out, scales, 1, moment);
}

void Evaluator::differentiate(const Equation& equation, View out, ConstView states, int members,
                              Moment moment) {
  if (equation.pattern.empty()) return;
  states = as_seen_by(equation, states, members);
  if (equation.functions.jacobian != nullptr) {
    call_for(equation, equation.functions.jacobian, length(equation.pattern), out, states, members,
             moment);
    if (moment.fast_speed < 1 && &equation == &model_->scales.front().drift) {
      combine(out, 0, out, moment.fast_speed, length(equation.pattern), members);
    }
    return;
  }
  for (int j = 0; j < members; ++j) {
    if (!is_idle(j)) take_differences(equation, out.at(0, j), states.at(0, j), moment, lane_of(j));
  }
}

// Columns 2i and 2i + 1 move state i up and down, by a step relative to its own scale.
void Evaluator::take_differences(const Equation& equation, View out, ConstView state, Moment moment,
                                 int lane) {
  constexpr double kRelativeStep = 6e-6;  // the cube root of the rounding error
  points_.reshape(model_->states(), 2 * model_->states());
  values_.reshape(equation.outputs, points_.columns());
  for (int i = 0; i < points_.rows(); ++i) {
    const double scale = std::max(std::abs(state[i][0]), 1e-2 * model_->initial[i].sd);
    const double step = kRelativeStep * (scale > 0 ? scale : 1.0);
    std::fill_n(points_[i], points_.columns(), state[i][0]);
    points_[i][2 * i] += step;
    points_[i][2 * i + 1] -= step;
  }
  model_->clamp(points_, points_.columns());
  call(equation.functions.value, values_, points_, points_.columns(), moment, lane);
  for (int k = 0; k < length(equation.pattern); ++k) {
    const auto [row, column] = equation.pattern[k];
    const int up = 2 * column;
    out[k][0] =
        (values_[row][up] - values_[row][up + 1]) / (points_[column][up] - points_[column][up + 1]);
  }
}

}  // namespace nestedsmoother
