// Adds to an ensemble's trail as it advances through a row.
//
// It carries the Gaussian's covariance with its own earlier self beside the fast filter, linearised
// at the members' mean. That is exact for a linear model, and leaves the filter's results alone.
#pragma once

#include <optional>
#include <vector>

#include "fast/ensemble.h"
#include "fast/propagator.h"

namespace nestedsmoother {

class Tracer {
 public:
  explicit Tracer(const Model& model) : model_(&model), centre_(model.states()) {}

  // The ensemble's present becomes the trail's newest block.
  void begin(Ensemble& ensemble);
  // Before each slow step, and after the last.
  void follow(Ensemble& ensemble, const SlowStep& step);
  void finish(Ensemble& ensemble);
  void mark_last_step(Ensemble& ensemble);

 private:
  void condition_on_draw(Ensemble& ensemble, const Matrix& joint, const SlowStep& step);

  const Model* model_;
  std::optional<Propagator> propagator_;
  std::vector<double> centre_;
  Matrix covariance_;  // of the Gaussian now, and as it was at the newest block
  Matrix panel_;
  Matrix normals_;
  Matrix product_;
  Matrix scratch_;
};

}  // namespace nestedsmoother
