// Noise that reads the states makes some of them likelier than others to reach the data, as a high
// volatility does a crash. A linear map misses that, so it is measured at each pair of points.
#pragma once

#include "guide/guided_move.h"

namespace nestedsmoother {

class NoiseSizer {
 public:
  NoiseSizer(Mover& mover, const Model& model) : mover_(&mover), model_(&model) {}

  bool is_needed() const { return model_->diffusion.exists() && model_->diffusion.reads_states; }
  // Before each backward pass.
  void begin(const LaneFlags& is_alive, bool is_settled);
  // Finds `own.size`, or leaves it empty. `ahead` is the potential after the move, and `gap` the
  // time between the rows on either side. Returns the variance that the map's one size of noise
  // adds to a member's log weight.
  Lanes weigh(GuidedMove& own, const Potential& ahead, double gap);

 private:
  // Of the data, in logs, if the noise has the size that it has at one point.
  struct Chance {
    Lanes whole;
    Lanes linear;  // the part that is in proportion to the noise's variance
  };

  void try_draws(const GuidedMove& own);
  void average_over_past(const GuidedMove& own, const Potential& ahead);
  void find_loads(const GuidedMove& own, int column);
  Chance chance_at(const GuidedMove& own, int column);
  Lanes misfit_of_loads(const Potential& ahead) const;

  Mover* mover_;
  const Model* model_;
  LaneFlags is_alive_;
  bool is_settled_ = false;
  int skipped_moves_ = 0;  // still to come
  Potential averaged_;     // over the spread that the earlier steps have left
  Potential marginal_;     // and over this step's usual noise too
  // Scratch.
  LaneRoot root_;
  Tilt tilt_;
  LaneMatrix mean_;
  LaneMatrix loads_;
  LaneMatrix usual_loads_;
  LaneMatrix mean_squares_;
  LaneMatrix pivots_;
  LaneMatrix scores_;
  Matrix points_;
  Matrix normals_;
};

}  // namespace nestedsmoother
