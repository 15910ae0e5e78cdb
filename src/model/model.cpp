#include "model/model.h"

namespace nestedsmoother {

int Model::outputs(Equation equation) const {
  return std::array{slow_size, fast_size, series}[equation];
}

void Model::call(BatchFunction function, View out, const States& at, const Conditions& conditions,
                 void* own_context) const {
  function({{at.slow.data, at.slow.stride},
            {at.fast.data, at.fast.stride},
            {out.data, out.stride},
            at.members,
            conditions.time,
            conditions.parameters,
            conditions.inputs,
            constants.data(),
            indices.data(),
            own_context != nullptr ? own_context : context});
}

void Model::evaluate(Equation equation, View out, const States& at,
                     const Conditions& conditions) const {
  const std::array all{functions.slow_drift, functions.fast_drift, functions.observe};
  call(all[equation], out, at, conditions);
}

Deviations::Deviations(const Model& model)
    : model_(&model), values_(model.constant_deviations), table_(model.states() + model.series, 1) {
  values_.resize(table_.rows());
}

void Deviations::update(const Conditions& conditions) {
  if (model_->functions.deviations == nullptr) return;
  model_->call(model_->functions.deviations, table_, {{}, {}, 1}, conditions);
  for (int i = 0; i < table_.rows(); ++i) values_[i] = std::abs(table_[i][0]);
}

// Columns 2i and 2i + 1 move state i up and down, by a step relative to its own scale.
void Differentiator::perturb(const States& at, int member) {
  constexpr double kRelativeStep = 6e-6;  // the cube root of the rounding error
  const int fast_size = model_->fast_size;
  for (int i = 0; i < points_.rows(); ++i) {
    const double value = i < fast_size ? at.fast[i][member] : at.slow[i - fast_size][member];
    const double scale = std::max(std::abs(value), 1e-2 * model_->initial[i].sd);
    const double step = kRelativeStep * (scale > 0 ? scale : 1.0);
    std::fill_n(points_[i], points_.columns(), value);
    points_[i][2 * i] += step;
    points_[i][2 * i + 1] -= step;
  }
}

void Differentiator::evaluate(Equation equation, View out, const States& at,
                              const Conditions& conditions) {
  const std::vector<Entry>& pattern = model_->patterns[equation];
  if (pattern.empty()) return;
  const ModelFunctions& functions = model_->functions;
  const std::array exact{functions.slow_jacobian, functions.fast_jacobian,
                         functions.observe_jacobian};
  if (exact[equation] != nullptr) {
    model_->call(exact[equation], out, at, conditions);
    return;
  }
  points_.reshape(model_->states(), 2 * model_->states());
  values_.reshape(model_->outputs(equation), points_.columns());
  for (int member = 0; member < at.members; ++member) {
    perturb(at, member);
    model_->evaluate(equation, values_, model_->split(points_, points_.columns()), conditions);
    for (int k = 0; k < length(pattern); ++k) {
      const auto [row, column] = pattern[k];
      const int up = 2 * column;
      out[k][member] = (values_[row][up] - values_[row][up + 1]) /
                       (points_[column][up] - points_[column][up + 1]);
    }
  }
}

}  // namespace nestedsmoother
