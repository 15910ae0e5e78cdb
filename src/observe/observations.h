// Draws of every series, for members that share their parameters.
#pragma once

#include "observe/additive_errors.h"
#include "observe/likelihood.h"
#include "process/drawer.h"

namespace nestedsmoother {

class Observations {
 public:
  explicit Observations(Evaluator& evaluator)
      : evaluator_(&evaluator), errors_(evaluator), likelihood_(evaluator), drawer_(evaluator) {}

  // Takes a standard normal row for each signal, and gives a row for each series.
  ConstView draw(ConstView states, ConstView normals, int members, const Row& row) {
    const Moment moment = row.moment();
    const Model& model = evaluator_->model();
    signals_.reshape(model.signal.outputs, members);
    evaluator_->evaluate(model.signal, signals_, states, members, moment);
    errors_.prepare(moment);
    errors_.draw(signals_, normals, members);
    for (int series = 0; series < length(model.laws); ++series) {
      if (!model.has_law(series)) continue;
      if (model.laws[series].is_users_own) {
        drawer_.draw_from_seeds(model.own_draws, states, normals[series], members, moment);
        std::copy_n(drawer_.values()[series], members, signals_[series]);
        continue;
      }
      const std::vector<int>& rows = model.laws[series].signals;
      own_.reshape(kMostSignals, members);
      for (int k = 0; k < length(rows); ++k) std::copy_n(signals_[rows[k]], members, own_[k]);
      likelihood_.evaluate(series, own_, members, row);
      likelihood_.draw(signals_[series], normals[series]);
    }
    return signals_;
  }

 private:
  Evaluator* evaluator_;
  AdditiveErrors errors_;
  Likelihood likelihood_;
  Drawer drawer_;
  Matrix signals_;
  Matrix own_;
};

}  // namespace nestedsmoother
