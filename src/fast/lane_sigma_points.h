// The sub-step of the unscented filter for kLanes members at once, with the moments of SigmaPoints.
#pragma once

#include <vector>

#include "model/model.h"

namespace nestedsmoother {

class LaneSigmaPoints {
 public:
  explicit LaneSigmaPoints(const Model& model);

  // Moves the fast rows of the joined covariance. Returns what to add to the members' fast means.
  ConstView substep(double* joined, ConstView members, int count, const Conditions& conditions,
                    double length);

 private:
  // Directions taken together: few enough to stay in the first-level cache.
  static constexpr int kDirections = 2;

  void set_centre(ConstView members, int count, const Conditions& conditions);
  void factor(const double* joined);
  void transform(const Conditions& conditions, double length);
  void rebuild(double* joined);

  const Model* model_;
  std::vector<int> depths_;
  Matrix centre_;
  Matrix at_centre_;
  Matrix factor_;
  Matrix curvature_;
  Matrix bias_;
  Matrix points_;
  Matrix values_;
  Matrix push_;
};

}  // namespace nestedsmoother
