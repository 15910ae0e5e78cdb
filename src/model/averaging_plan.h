// Which fast states can be averaged out, and how the drifts of the other states depend on them.
//
// With the other states held, each such state must move by itself, with a noise of its own. It then
// has a stationary law, and *modes*: functions of it whose means decay at one rate each. A drift
// that reads it is a constant plus a sum of modes, and a quadrature finds their coefficients.
#pragma once

#include <set>
#include <vector>

#include "math/matrix.h"

namespace nestedsmoother {

struct Model;

// What the formulas say of one state's drift, as a function of the fast states.
struct FastDependence {
  double degree;                   // infinite if it is no polynomial
  bool is_rough;                   // it has a kink or a jump
  bool is_separable;               // it is a sum of terms that each read one fast state
  bool is_modulated;               // those terms also read a slow state, the time or an input
  bool is_driven;                  // some term of the drift, or the noise, reads such a thing
  std::set<int> reads = {};        // the fast states that it reads
  std::set<int> noise_reads = {};  // and those that the noise does
};

struct AveragedState {
  int state;
  bool is_linear;  // in itself, so that its stationary law is normal
  int modes = 2;   // with the constant one
  int nodes = 2;   // of its quadrature: as many if that is Gaussian, and else evenly spaced
  int first_mode = 0;
  std::vector<int> own_slopes = {};  // its entries on the diagonal of the fast Jacobian
  // Its noise is a weight times an output of the diffusion, on a row of the normal draws.
  double weight = 0;
  int output = 0;
  int source = 0;
};

// Fast states that share a term of some drift. Their modes are the products of each one's own.
struct Cluster {
  using Orders = std::vector<int>;  // of a mode or a node, for each of the states

  std::vector<int> states;  // their places among the averaged states
  std::vector<int> rows;    // the states whose drifts read them
  std::vector<Orders> nodes;
  std::vector<Orders> modes;  // without the constant
  int degree = 1;
  bool is_curved = false;     // a drift's mean is not its value at the states' means
  bool is_truncated = false;  // the modes only approximate a drift
  // Clusters that no drift reads together take their nodes in the same evaluations.
  int first_point = 0;
  int first_term = 0;
  int first_product = 0;
  int first_source = 0;

  bool has_even_nodes() const { return states.size() == 1 && length(nodes) > degree + 1; }
  // The place of a coefficient among all.
  int term(int row, int mode) const { return first_term + row * length(modes) + mode; }
  // The normal draws that its effect on the rows takes.
  int sources() const { return std::min(length(rows), length(modes)); }
  // Or -1, if that state's drift does not read the cluster.
  int place_of_row(int row) const {
    const auto found = std::find(rows.begin(), rows.end(), row);
    return found == rows.end() ? -1 : static_cast<int>(found - rows.begin());
  }
};

// In a unit of time, the variance of a state that is not averaged gains a weight times the product
// of two outputs of the diffusion.
struct VarianceTerm {
  int state;
  int first;
  int second;
  double weight;
};

struct AveragingPlan {
  std::vector<AveragedState> states;  // empty if there is nothing that can be averaged
  std::vector<Cluster> clusters;
  std::vector<int> rows;  // of all the clusters, in order
  int modes = 0;          // of all the single states
  int products = 0;       // the modes of all the clusters
  int points = 0;
  int curved_points = 0;  // come first
  int terms = 0;
  int sources = 0;               // of a whole step, with those of the diffusion
  bool has_steady_laws = true;   // they read only the parameters
  bool is_steady = true;         // and so do the coefficients
  bool holds_everywhere = true;  // steady and normal laws, and no sum of modes is truncated
  std::vector<VarianceTerm> own_variances;
  // The outputs of the diffusion that read an averaged state, which is then linear. They count by
  // their root mean squares.
  std::vector<int> mixed_outputs;

  bool exists() const { return !states.empty(); }
};

// `dependences` has one for each state. States without noise are left to the stiff scheme.
AveragingPlan plan_averaging(const Model& model, const std::vector<FastDependence>& dependences);

}  // namespace nestedsmoother
