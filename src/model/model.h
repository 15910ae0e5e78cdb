// A state-space model as the engine sees it: scales of states, and the series that observe them.
#pragma once

#include <nestedsmoother/model.h>

#include <string>
#include <vector>

#include "law/conditional.h"
#include "math/sparse_map.h"
#include "model/averaging_plan.h"
#include "model/marginal.h"
#include "model/network.h"
#include "model/noise.h"

namespace nestedsmoother {

// A function of the states. One that a model does not need has no outputs.
struct Equation {
  int outputs = 0;
  EquationFunctions functions;
  std::vector<Entry> pattern;  // of its Jacobian; entries at one place add up
  bool linear = false;         // known to be, in the states
  bool steady = false;         // its Jacobian, or if it has none its value, reads only parameters
  bool autonomous = false;     // known to read neither the time nor the inputs
  bool on_lanes = false;       // it reads the coefficients, so that its members may differ in them
  bool reads_states = true;
  std::vector<bool> curved = {};  // for each entry: whether it may depend on the states

  bool exists() const { return outputs > 0; }
};

struct Scale {
  int first = 0;  // of its states, among all
  int steps = 1;  // in one step of the scale above
  Equation drift;
  Correlation correlation;

  int size() const { return drift.outputs; }
};

enum class SchemeKind { kEuler, kRungeKutta, kStiff, kExact, kHomogenised, kLinearNoise, kJump };

// When the fast states may be slowed down: see Slowing.
enum class SlowingRule { kNever, kIfForgetful, kAlways };

struct Stepping {
  SchemeKind scheme = SchemeKind::kEuler;
  bool may_turn_stiff = false;  // and may average
  // The relative errors that a step may make in a state and in a variance. Steps are not cut short
  // for one that is zero.
  double tolerance = 0;
  double variance_tolerance = 0;
  SlowingRule slowing = SlowingRule::kNever;
};

// A state gains weight * (an output of the diffusion) * (the increment of a Wiener process).
struct Loading {
  int state;
  int output;
  int source;
  double weight;
};

// A term of the drift or the noise that takes from some states and gives to others.
struct FlowEnd {
  int state;
  int output;      // of the model's flow terms
  double typical;  // a value of that output, for where the whole flow vanishes
};

struct Flow {
  bool is_noise = false;
  std::vector<FlowEnd> ends;
};

// A function of the states, which passes zero where the drift switches.
struct Guard {
  bool is_periodic;  // it switches at every whole number instead
  bool is_inner;     // another guard has a kink or a jump there, and so may hide a crossing
  bool is_quiet;     // no noise reaches it
  bool is_smooth;    // the drift does not switch there, but changes as the guard moves by about one
};

constexpr int kMostSignals = 3;

// A law, and where Model::law_arguments has its arguments: see Call.
struct PlacedLaw {
  LawPointer law;
  int formula = 0;
  int place = 0;
};

// A value that is drawn afresh at each use. Its arguments may read the states and earlier draws.
struct Draw : PlacedLaw {
  bool is_lumpy = false;  // nothing that reads it changes smoothly with its normal number
};

// Some of the model's draws, in order, and an equation that reads them and the states.
struct Recipe {
  std::vector<int> draws;
  Equation values;
};

// With a null law, the series is its signal plus a Gaussian error. Two further arguments are the
// limits of one that is censored.
struct SeriesLaw : PlacedLaw {
  bool censored = false;
  // The rows of the model's signal through which it sees the states. The series' own is first.
  std::vector<int> signals;
  bool is_users_own = false;
};

struct InitialLaw {
  int state;
  LawPointer law;
};

struct Model {
  std::vector<Scale> scales;  // the fastest first, as are the states
  Stepping stepping;
  AveragingPlan averaging;  // if the choice of steps may use it
  Equation step;      // optional: the whole of Euler's step, with its diffusion and plain bounds
  Equation jump;      // the states after one
  Equation switches;  // marks, one of which changes by one wherever the drift switches in time
  Equation guard_values;
  std::vector<Guard> guards;
  // Empty if no state has any.
  std::vector<double> lower_bounds;
  std::vector<double> upper_bounds;
  // Those that a bound must cut back: see Transfers.
  Equation flow_terms;
  std::vector<Flow> flows;
  std::vector<bool> is_flow_end;  // for each state
  // Those of conserved sums that are not linear. Their ends' typical values are in the right
  // ratios.
  std::vector<Flow> curved_flows;

  // Of each state's noise, then of each signal's error. They come from `sds` unless constant.
  Equation sds;
  std::vector<double> constant_sds;
  // Takes the place of the states' sds, unless the noise is additive and the scheme is Euler's.
  Equation diffusion;
  std::vector<Loading> loadings;

  int series_count = 0;
  Equation signal;  // a row for each series, and then the further signals of any laws
  Correlation error_correlation;
  std::vector<SeriesLaw> laws;  // for each series, or empty if all are additive
  Equation law_arguments;
  Equation quantities;               // that users have named, and want estimates of
  std::vector<int> quantity_states;  // that they need, in order

  Recipe own_draws;                 // of the series whose laws are the user's own
  std::vector<int> counted_series;  // whole numbers that are observed without error

  std::vector<Marginal> initial;
  // These replace the marginals of their states. They all have as many rows of arguments.
  std::vector<InitialLaw> initial_laws;
  Equation initial_arguments;
  // Of the last parameters, which vary between groups. Each comes after those that it reads.
  std::vector<ConditionalLaw> varying_laws;

  // What moves the states beside the drifts and the noise: see Process.
  std::string process;  // the name of its ProcessKind
  std::vector<Draw> draws;
  Recipe maps;
  std::vector<int> mapped_states;
  Network network;
  Equation rates;  // the network's rows
  Recipe amounts;  // of the changes that are not constant; in continuous time they read the clock
  // Where the drifts and the noise only stand in for such a process, the model that has it.
  const Model* original = nullptr;
  bool has_drifts = true;
  bool has_delayed_jumps = false;

  int parameters = 0;
  int inputs = 0;
  // The series that each variable of the History is, or -1. It begins at the last of the inputs.
  std::vector<int> recalled_series;
  int derived = 0;  // coefficients, which follow the parameters
  Function derive = nullptr;
  std::vector<double> constants;
  std::vector<int> indices;
  void* context = nullptr;

  int states() const { return length(initial); }
  int series() const { return series_count; }
  const Scale& slowest() const { return scales.back(); }
  // The steps of the fastest scale in one of this scale, or of the slowest.
  int substeps(int scale) const {
    return scale == 0 ? 1 : scales[scale - 1].steps * substeps(scale - 1);
  }
  int substeps() const { return substeps(length(scales) - 1); }
  bool is_linear() const {
    const auto has_linear_drift = [](const Scale& scale) { return scale.drift.linear; };
    return signal.linear && std::all_of(scales.begin(), scales.end(), has_linear_drift);
  }
  // Whether some function takes one set of parameters at a time.
  bool reads_plain_parameters() const {
    const auto is_plain = [](const Scale& scale) { return !scale.drift.on_lanes; };
    return !signal.on_lanes || std::any_of(scales.begin(), scales.end(), is_plain);
  }
  bool is_adaptive() const { return stepping.tolerance > 0; }
  bool is_bounded() const { return !lower_bounds.empty(); }
  bool has_bounds(int state) const {
    return is_bounded() &&
           (std::isfinite(lower_bounds[state]) || std::isfinite(upper_bounds[state]));
  }
  bool has_laws() const { return !laws.empty(); }
  bool has_law(int index) const { return has_laws() && laws[index].law != nullptr; }
  bool is_counted(int index) const {
    return std::binary_search(counted_series.begin(), counted_series.end(), index);
  }
  bool has_process() const { return maps.values.exists() || rates.exists(); }

  // Each state by itself. Evaluator::keep_in_bounds() also keeps the sums that are conserved.
  void clamp(View members, int count) const {
    if (!is_bounded()) return;
    kernels().clamp(members, members, lower_bounds.data(), upper_bounds.data(), states(), count);
  }
};

}  // namespace nestedsmoother
