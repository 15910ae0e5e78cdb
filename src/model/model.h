// A state-space model as the engine sees it: scales of states, and the series that observe them.
#pragma once

#include <nestedsmoother/model.h>

#include <vector>

#include "math/sparse_map.h"
#include "model/marginal.h"
#include "model/noise.h"

namespace nestedsmoother {

// A function of the states.
struct Equation {
  int outputs = 0;
  EquationFunctions functions;
  std::vector<Entry> pattern;  // of its Jacobian; entries at one place add up
  bool linear = false;         // known to be, in the states
  bool steady = false;         // its Jacobian, or if it has none its value, reads only parameters
  bool autonomous = false;     // known to read neither the time nor the inputs
  bool on_lanes = false;       // it reads the coefficients, so that its members may differ in them
};

struct Scale {
  int first = 0;  // of its states, among all
  int steps = 1;  // in one step of the scale above
  Equation drift;
  Correlation correlation;

  int size() const { return drift.outputs; }
};

enum class SchemeKind { kEuler };
enum class LawKind { kGaussian };

struct Model {
  std::vector<Scale> scales;  // the fastest first, as are the states
  SchemeKind scheme = SchemeKind::kEuler;
  Equation signal;  // what the series would be without their errors
  LawKind law = LawKind::kGaussian;
  Correlation error_correlation;
  // Of each state's noise, then of each series' error. They come from `sds` unless constant.
  Equation sds;
  std::vector<double> constant_sds;
  std::vector<Marginal> initial;

  int parameters = 0;
  int inputs = 0;
  int derived = 0;  // coefficients, which follow the parameters
  Function derive = nullptr;
  std::vector<double> constants;
  std::vector<int> indices;
  void* context = nullptr;

  int states() const { return length(initial); }
  int series() const { return signal.outputs; }
  const Scale& slowest() const { return scales.back(); }
};

}  // namespace nestedsmoother
