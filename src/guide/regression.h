// Statistical linearisation: a function of normal variables, as a regression on them. It is found
// from the function's values at a centre, and at a pair of points on either side of it for each
// variable (Norgaard, Poulsen and Ravn 2000, doi:10.1016/S0005-1098(00)00089-3).
#pragma once

#include "guide/potential.h"
#include "model/model.h"

namespace nestedsmoother {

// The sds from the centre to a point, at which the rule gets a normal law's kurtosis right.
constexpr double kPointReach = 1.7320508075688772;

// Each point is a run of lanes. The centre comes first, and then the pairs.
constexpr int pair_column(int variable, int side) { return (1 + 2 * variable + side) * kLanes; }
constexpr int point_columns(int variables) { return pair_column(variables, 0); }

// The states about which a function is linearised.
struct Spread {
  LaneMatrix centre;
  LaneRoot root;

  // The centre keeps an sd away from any bound, beyond which a function would seem to be flat.
  void cover(const Belief& belief, const Model& model) {
    centre = belief.mean;
    belief.factor(root);
    for (int i = 0; model.is_bounded() && i < centre.rows(); ++i) {
      const double lower = model.lower_bounds[i];
      const double upper = model.upper_bounds[i];
      const Lanes margin = belief.covariance(i, i).abs().sqrt().min((upper - lower) / 2);
      centre[i] = centre[i].max(lower + margin).min(upper - margin);
    }
  }

  // The pairs of that many further variables get the centre.
  void place(Matrix& points, int further, const Model& model) const {
    const int size = centre.rows();
    points.reshape(size, point_columns(size + further));
    for (int i = 0; i < size; ++i) {
      for (int j = 0; j < points.columns(); j += kLanes) lanes_at(points[i] + j) = centre[i];
      for (int k = 0; k <= i; ++k) {
        lanes_at(points[i] + pair_column(k, 0)) += kPointReach * root.lower(i, k);
        lanes_at(points[i] + pair_column(k, 1)) -= kPointReach * root.lower(i, k);
      }
    }
    model.clamp(points, points.columns());
  }
};

// The outputs are about mean + slopes * (states - centre) + loads * (the further variables).
struct Linearised {
  LaneMatrix mean;
  LaneMatrix slopes;
  LaneMatrix loads;
  LaneMatrix bends;  // the variance of each output that this leaves out

  void fit(const Matrix& values, const Spread& spread, int further) {
    constexpr double kSquare = kPointReach * kPointReach;
    const int size = spread.centre.rows();
    mean.reshape(values.rows());
    bends.reshape(values.rows());
    slopes.reshape(values.rows(), size);
    loads.reshape(values.rows(), further);
    for (int i = 0; i < values.rows(); ++i) {
      const Lanes middle = lanes_at(values[i]);
      Lanes sum = Lanes::Zero();
      Lanes squares = Lanes::Zero();
      for (int k = 0; k < size + further; ++k) {
        const Lanes above = lanes_at(values[i] + pair_column(k, 0)) - middle;
        const Lanes below = lanes_at(values[i] + pair_column(k, 1)) - middle;
        (k < size ? slopes(i, k) : loads(i, k - size)) = (above - below) * (0.5 / kPointReach);
        sum += above + below;
        squares += (above + below).square();
      }
      mean[i] = middle + sum * (0.5 / kSquare);
      bends[i] = squares * ((kSquare - 1) / (4 * kSquare * kSquare));
    }
    spread.root.divide(slopes);
  }

  // The mean of the outputs, where the states have that mean.
  void carry_mean(LaneMatrix& out, const LaneMatrix& in, const Spread& spread) const {
    out = mean;
    for (int i = 0; i < mean.rows(); ++i) {
      for (int k = 0; k < slopes.columns(); ++k)
        out[i] += slopes(i, k) * (in[k] - spread.centre[k]);
    }
  }

  // The mean and covariance of the outputs, under any belief about the states.
  void carry(Belief& out, const Belief& in, const Spread& spread, LaneMatrix& scratch) const {
    multiply(scratch, slopes, in.covariance);
    multiply_to_symmetric(out.covariance, scratch, slopes);
    carry_mean(out.mean, in.mean, spread);
    for (int i = 0; i < mean.rows(); ++i) {
      out.covariance(i, i) += bends[i];
      for (int j = 0; j < mean.rows(); ++j) {
        for (int k = 0; k < loads.columns(); ++k) out.covariance(i, j) += loads(i, k) * loads(j, k);
      }
    }
  }
};

}  // namespace nestedsmoother
