// The states as a function of standard normal draws, which is all that the guided filter knows of a
// solver. So it serves every scheme, and noise of any rank.
#pragma once

#include "model/initial_states.h"
#include "solver/solver.h"

namespace nestedsmoother {

// A step of the solver, or else the draw of the initial states.
struct Move {
  Step step;
  bool is_start = false;
};

inline Move start_of(const Row& row) {
  return {{row.start_moment(), 0, 0, SchemeKind::kJump}, true};
}

class Mover {
 public:
  explicit Mover(Solver& solver) : solver_(&solver), model_(&solver.evaluator().model()) {}

  // How many draws a member needs.
  int sources(const Move& move) const {
    if (move.is_start) return model_->states();
    return move.step.scheme == SchemeKind::kJump ? 0 : solver_->draws().total(move.step);
  }

  // Whether a guide must leave a draw as it is. A process's last is its seed.
  bool is_unsteered(const Move& move, int source) const {
    const int own = solver_->draws().process;
    const int place = source - (sources(move) - own);
    return has_process(move) && place >= 0 &&
           (place + 1 == own || Process::is_unsteered(move.step, place));
  }
  bool may_jump(const Move& move) const {
    return has_process(move) && (move.step.unsteered != 0 || move.step.chooses_part);
  }
  bool has_process(const Move& move) const {
    return model_->has_process() && move.step.scheme != SchemeKind::kJump;
  }

  // The columns are whole runs of lanes.
  void apply(const Move& move, View states, ConstView normals, int columns,
             Realism realism = Realism::kExact) {
    if (move.is_start) return start(states, normals, columns, move.step.start, realism);
    const int block = Solver::block_size(*model_);
    for (int first = 0; first < columns; first += block) {
      solver_->advance_with_noise(
          states.at(0, first), std::min(block, columns - first), move.step,
          [&](int stage) { return normals.at(stage * solver_->draws().inner, first); }, realism);
    }
  }

 private:
  void start(View states, ConstView normals, int columns, Moment moment, Realism realism) {
    for (int i = 0; i < model_->states(); ++i) {
      for (int j = 0; j < columns; ++j) states[i][j] = model_->initial[i].value(normals[i][j]);
    }
    draw_initial_laws(states, solver_->evaluator(), moment, normals, columns, realism);
    realism == Realism::kExact ? settle_states(states, *model_, columns)
                               : model_->clamp(states, columns);
  }

  Solver* solver_;
  const Model* model_;
};

}  // namespace nestedsmoother
