// One slow step of kLanes members that each have a Gaussian over their fast states.
#pragma once

#include <optional>
#include <vector>

#include "fast/lane_sigma_points.h"
#include "fast/step_maps.h"
#include "math/lane_map.h"
#include "model/solver.h"

namespace nestedsmoother {

class LaneStepper {
 public:
  LaneStepper(const Model& model, bool unscented);

  // For `count` members from `first`, whose covariances are `packs`.
  void advance(View members, int first, int count, double* packs, const SlowStep& step);

 private:
  void linearise_slow_drift(ConstView members, int count, const SlowStep& step);
  Forcing substep(int index, ConstView members, int count, const SlowStep& step);
  void apply(LaneMap& map);
  void draw_slow(View members, int first, int count, double* packs, const SlowStep& step);

  const Model* model_;
  StepMaps<LaneMap> maps_;
  std::optional<LaneSigmaPoints> points_;
  Solver solver_;
  Differentiator differentiator_;
  std::vector<double> ones_;
  Matrix path_;
  Matrix fast_jacobian_;
  Matrix slow_jacobian_;
  Matrix joined_;
  Matrix spare_;
  Matrix panel_;
  Matrix normals_;
};

}  // namespace nestedsmoother
