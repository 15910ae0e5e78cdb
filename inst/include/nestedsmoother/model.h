// The contract between the engine and a model: a few functions over batches of members.
// It includes nothing, so that a model compiles quickly.
#ifndef NESTEDSMOOTHER_MODEL_H
#define NESTEDSMOOTHER_MODEL_H

namespace nestedsmoother {

constexpr int kContractVersion = 1;

// rows[i][j] is value i of member j. Rows are padded to a multiple of eight members; the padding
// may be read and written, and may hold anything.
template <typename Value>
struct Rows {
  Value* data;
  long long stride;
  Value* operator[](int row) const { return data + row * stride; }
};

struct Batch {
  Rows<const double> slow;
  Rows<const double> fast;  // for the slow drift, the average over the sub-steps
  Rows<double> out;         // never overlaps the states
  int members;
  double time;
  const double* parameters;  // the same for every member, in the order of the model's priors
  const double* inputs;
  const double* constants;
  const int* indices;
  void* context;  // the engine's own
};

// Called from several threads at once: it must keep no state, call no R and throw nothing.
using BatchFunction = void (*)(const Batch&);

// A drift writes one row a state, and `observe` one row a series. A Jacobian writes one row for
// each entry of its pattern; where it is null, the engine takes finite differences. `deviations`
// writes the sds of the fast noise, the slow noise and the series, in that order, without reading
// the states; it is null if they are constant.
struct ModelFunctions {
  int version = kContractVersion;
  BatchFunction slow_drift = nullptr;
  BatchFunction fast_drift = nullptr;
  BatchFunction observe = nullptr;
  BatchFunction slow_jacobian = nullptr;
  BatchFunction fast_jacobian = nullptr;
  BatchFunction observe_jacobian = nullptr;
  BatchFunction deviations = nullptr;
};

}  // namespace nestedsmoother

#endif
