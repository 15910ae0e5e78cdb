// Euler's scheme for three scales or more.
#include "solver/solver.h"

namespace nestedsmoother {

void Solver::list_nested_stages(int scale, int first) {
  for (int k = 0; scale > 0 && k < model_->scales[scale - 1].steps; ++k) {
    list_nested_stages(scale - 1, first + k * model_->substeps(scale - 1));
  }
  nested_.push_back({scale, first});
}

void Solver::take_nested_step(View states, int members, const Step& step,
                              const std::function<Forcing(const Stage&, ConstView)>& drive,
                              const std::function<void(int, Moment)>& begin) {
  const int size = model_->states();
  const int levels = length(model_->scales);
  const double substep = step.length / model_->substeps();
  rates_.reshape(size, members);
  averaged_.reset((levels - 1) * size, members);
  // What a scale sees: the averages of the faster states so far in its step, and then the others.
  const auto seen_by = [&](int scale) {
    return scale == 0 ? states : averaged_.at((scale - 1) * size, 0);
  };
  for (int index = 0; index < stages(); ++index) {
    const auto [level, first] = nested_[index];
    const Scale& scale = model_->scales[level];
    const Moment start{step.start.inputs, time_after(step.start.time, first * substep)};
    for (int k = 1; level == 0 && k < levels && first % model_->substeps(k) == 0; ++k) {
      begin(k, start);
    }
    const View seen = seen_by(level);
    const View own = states.at(scale.first, 0);
    if (level > 0) combine(seen.at(scale.first, 0), 0, own, 1, size - scale.first, members);
    take_stage(states, seen, members, {&scale, index, start, substep * model_->substeps(level)},
               drive, {});
    if (level == levels - 1) return;
    const View above = seen_by(level + 1);
    combine(above, 1, seen, 1.0 / scale.steps, scale.first, members);
    combine(above.at(scale.first, 0), 1, own, 1.0 / scale.steps, scale.size(), members);
    fill_block(seen, 0, scale.first, members);
  }
}

}  // namespace nestedsmoother
