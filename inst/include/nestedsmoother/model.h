// The contract between the engine and a model: a few functions over batches of members.
// It includes nothing, so that a model compiles quickly.
#ifndef NESTEDSMOOTHER_MODEL_H
#define NESTEDSMOOTHER_MODEL_H

namespace nestedsmoother {

constexpr int kContractVersion = 6;

// rows[i][j] is value i of member j. Rows are padded to a multiple of eight members; the padding
// may be read and written, and may hold anything.
template <typename Value>
struct Rows {
  Value* data;
  long long stride;
  Value* operator[](int row) const { return data + row * stride; }
};

struct Call {
  // Of all the scales, the fastest first. Under Euler's scheme, a drift sees the averages of the
  // scales faster than its own. The arguments of a law see its signals instead.
  Rows<const double> states;
  Rows<double> out;  // never overlaps the states, except that a whole step moves them in place
  int members;
  // The parameters in the order of the model's priors, and then what `derive` makes of them. Member
  // j reads column j % period, and the period is a multiple of eight.
  Rows<const double> coefficients;
  int period;
  bool shared;  // every column holds the same
  // For a function that cannot read them along the lanes: the parameters of every member. The
  // engine splits a batch whose members differ.
  const double* parameters;
  double time;
  const double* inputs;
  const double* constants;
  const int* indices;
  void* context;  // the engine's own
  // For the arguments of a law: which formula, and which of its elements.
  int formula = 0;
  int place = 0;
  double value = 0;  // of the series
  // For a whole step: its length, the root of that, and a standard normal row for each source.
  // Maps and reactions find their draws in those rows, and a jump its Moment::span in the length.
  double length = 0;
  double root_length = 0;
  Rows<const double> normals{};
  // For a sub-step, also: the sd of each state's noise over it, in the columns of the coefficients,
  // and sums of the new states.
  Rows<const double> sds{};
  Rows<double> totals{};
};

// Called from several threads at once: it must keep no state, call no R and throw nothing.
using Function = void (*)(const Call&);

struct EquationFunctions {
  // Writes a row for each state of a scale, or for each series.
  Function value = nullptr;
  // Writes a row for each entry of its pattern. If it is null, the engine takes finite differences.
  Function jacobian = nullptr;
  // Optional, for the fastest drift: all of an Euler sub-step with independent additive noise, in
  // one pass over the members. It writes that scale's new states.
  Function substep = nullptr;
  // Optional, for a drift whose noise is independent and has one sd. One path leaves all lanes but
  // one idle, unless its states lie along them: here states[s] holds all of scale s, and out[0]
  // gets the drift. Eight places before and after a scale's states are free to use.
  Function along_row = nullptr;
};

struct ModelFunctions {
  int version = kContractVersion;
  // The drift of each scale, the fastest first; the signals of the series; and then any others
  // that the model's description lists, in its order.
  const EquationFunctions* equations = nullptr;
  int equation_count = 0;
  // Writes the coefficients that depend on the parameters alone. Null if there are none.
  Function derive = nullptr;
};

// What the body of a cpp_function() sees.
struct Batch {
  Batch(const Call& call, int fast_states)
      : slow{call.states[fast_states], call.states.stride},
        fast(call.states),
        out(call.out),
        members(call.members),
        time(call.time),
        parameters(call.parameters),
        inputs(call.inputs),
        constants(call.constants),
        indices(call.indices) {}

  Rows<const double> slow;
  Rows<const double> fast;  // for Euler's slow drift, the average over the sub-steps
  Rows<double> out;
  int members;
  double time;
  const double* parameters;  // the same for every member
  const double* inputs;
  const double* constants;
  const int* indices;
};

}  // namespace nestedsmoother

#endif
