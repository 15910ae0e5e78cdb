// What the guide knows of one move.
#pragma once

#include "guide/mover.h"
#include "guide/regression.h"

namespace nestedsmoother {

struct GuidedMove {
  Move move;
  Spread spread;
  Belief forward;    // given the earlier rows, if the noise reads the states
  Linearised map;    // its loads are for the steered directions
  LaneMatrix basis;  // see Steering
  // The variance of each state that no steering reaches, and the part of that which even a member's
  // own linear map cannot foresee.
  LaneMatrix unsteered;
  LaneMatrix roughness;
  Potential before;
  Potential after;
  Potential size;  // what the size of the noise adds to `before`
  Tilt tilt;
  LaneMatrix gain;
  // Whether the target is so sharp that each member needs a linearisation of its own.
  bool lands = false;

  // The precision that the guide adds to the draws.
  Lanes shrinkage() const {
    Lanes sum = Lanes::Zero();
    for (int k = 0; k < gain.rows(); ++k) sum += tilt.root.lower(k, k).square() - 1;
    return sum;
  }
  // Whether nine in ten of the draws would miss if they were not steered.
  LaneFlags has_sharp_target() const { return shrinkage() > 100; }

  Steering steering(int sources) const {
    return {spread.centre.data(), gain.data(),  tilt.pull.data(), tilt.root.lower.data(),
            basis.data(),         after.size(), gain.rows(),      sources};
  }
};

}  // namespace nestedsmoother
