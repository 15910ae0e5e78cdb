// Gaussians over the states, and the quadratic guesses at a likelihood that are multiplied in.
#pragma once

#include "math/lanes.h"

namespace nestedsmoother {

struct Belief {
  LaneMatrix mean;
  LaneMatrix covariance;

  // A state that is known gets a tiny spread, along which derivatives can still be taken.
  void factor(LaneRoot& root) const {
    root.factor(covariance, [&](int i) -> Lanes {
      return 1e-12 * covariance(i, i).abs() + 1e-16 * mean[i].square() + 1e-200;
    });
  }
};

// The function exp(slope' d - d' precision d / 2) of the offset d of the states from a centre.
struct Potential {
  LaneMatrix centre;
  LaneMatrix slope;
  LaneMatrix precision;

  int size() const { return centre.rows(); }
  void flatten(const LaneMatrix& at) {
    centre = at;
    slope.reset(size());
    precision.reset(size(), size());
  }
  // It stays the same function, but for a factor.
  void recentre(const LaneMatrix& at) {
    for (int j = 0; j < size(); ++j) {
      const Lanes move = at[j] - centre[j];
      for (int i = 0; i < size(); ++i) slope[i] -= precision(i, j) * move;
      centre[j] = at[j];
    }
  }
  void multiply_by(const Potential& other) {
    for (int j = 0; j < size(); ++j) {
      const Lanes move = centre[j] - other.centre[j];
      slope[j] += other.slope[j];
      for (int i = 0; i < size(); ++i) {
        slope[i] -= other.precision(i, j) * move;
        precision(i, j) += other.precision(i, j);
      }
    }
  }
  // Multiplies by exp(pull * u - sharpness * u^2 / 2), where u is a row of `directions` times d.
  void add_site(const LaneMatrix& directions, int row, const Lanes& pull, const Lanes& sharpness) {
    for (int i = 0; i < size(); ++i) {
      slope[i] += pull * directions(row, i);
      const Lanes scaled = sharpness * directions(row, i);
      for (int j = 0; j < size(); ++j) precision(i, j) += scaled * directions(row, j);
    }
  }
  // Averages it over an independent normal error in one state.
  void blur(int state, const Lanes& variance) {
    const Lanes kept = (1 + variance * precision(state, state).max(0)).inverse();
    for (int i = 0; i < size(); ++i) {
      if (i == state) continue;
      const Lanes share = variance * kept * precision(i, state);
      slope[i] -= share * slope[state];
      for (int j = 0; j < size(); ++j) {
        if (j != state) precision(i, j) -= share * precision(state, j);
      }
    }
    slope[state] *= kept;
    for (int j = 0; j < size(); ++j) precision(j, state) = precision(state, j) *= kept;
  }
};

// Standard normal u, weighted by a potential at the offset loads * u + d. Then u is normal with
// precision root * root', and with the mean that solves root' u = pull - cross * d.
struct Tilt {
  LaneRoot root;
  LaneMatrix cross;
  LaneMatrix pull;

  void find(const LaneMatrix& loads, const Potential& potential) {
    multiply_transposed(cross, loads, potential.precision);
    multiply(pull, cross, loads);
    for (int k = 0; k < pull.rows(); ++k) pull(k, k) += 1;
    root.factor(pull, [](int /*k*/) { return Lanes::Ones(); });
    multiply_transposed(pull, loads, potential.slope);
    root.solve(cross);
    root.solve(pull);
  }

  // The log of the potential's mean over u, at d = 0.
  Lanes log_mass() const {
    Lanes squares = Lanes::Zero();
    Lanes volume = Lanes::Ones();
    for (int k = 0; k < pull.rows(); ++k) {
      squares += pull[k].square();
      volume *= root.lower(k, k);
    }
    return squares / 2 - volume.log();
  }

  // Turns the potential that it was found from into that mean, as a function of d.
  void average(Potential& potential) const {
    for (int k = 0; k < pull.rows(); ++k) potential.add_site(cross, k, -pull[k], -Lanes::Ones());
  }
};

// Multiplies beliefs by potentials.
class Focuser {
 public:
  void focus(Belief& belief, const Potential& potential) {
    const int size = potential.size();
    centred_ = potential;
    centred_.recentre(belief.mean);
    belief.factor(root_);
    tilt_.find(root_.lower, centred_);
    spread_.reshape(size, size);
    for (int k = 0; k < size; ++k) {
      for (int i = 0; i < size; ++i) spread_(k, i) = root_.lower(i, k);
    }
    tilt_.root.solve(spread_);
    multiply_transposed(belief.covariance, spread_, spread_);
    for (int k = 0; k < size; ++k) {
      for (int i = 0; i < size; ++i) belief.mean[i] += spread_(k, i) * tilt_.pull[k];
    }
  }

 private:
  Potential centred_;
  LaneRoot root_;
  Tilt tilt_;
  LaneMatrix spread_;
};

}  // namespace nestedsmoother
