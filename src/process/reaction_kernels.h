// What the kernels for reactions in continuous time work on.
//
// Each reaction fires at the points of a Poisson process of unit rate, which it passes at the speed
// of its own rate (Anderson 2007, doi:10.1063/1.2799998). To let a guide steer it, the number of
// points in the stretch that a step is expected to use comes first, from one normal number. The
// points are then placed as they are needed. That leaves the law of the process as it is.
#pragma once

#include <functional>

#include "model/model.h"
#include "process/rate_finder.h"

namespace nestedsmoother {

// A member that takes more firings and leaps than this in one step is given up.
constexpr double kMostEvents = 1e7;
// A guide's step that is this many times as long as a pair takes to balance sees only the balance.
constexpr double kBalancedSpans = 4;

enum class ReactionRun {
  kExact,
  kSmooth,    // the mean path, given the numbers of points
  kForecast,  // the mean path, which finds the stretches
};

// Everything that a run of members needs. The views have a column for each.
struct ReactionTask {
  const Model* model;
  ReactionRun run;
  View states;
  int members;
  double start;
  double length;
  // The clock is kept between these, so that a switch at either end counts for this side.
  double earliest;
  double latest;
  double accuracy;  // the relative error allowed in a variance
  // A row for each reaction: what is left of its stretch, the points in that, and the normal number
  // that settles a pair that is averaged, or NaN if it has been used otherwise.
  View stretches;
  View points;
  ConstView spare_normals;
  const double* seeds;
  std::uint32_t salt;
  ConstView mean_amounts;  // of the changes that are not constant, for a mean path
  // For the members from `first`, at these states and with these seeds.
  std::function<ConstView(int first, ConstView states, const double* fire, const double* seeds)>
      amounts;
  std::function<Call(int first)> prepare_call;
  double* work;  // aligned, with kLanes numbers for each of count_work_rows()
};

inline int count_work_rows(const Network& network) {
  return 10 * (network.states + 1) + 16 * network.rows + length(network.pattern) +
         length(network.changes) + 3 * length(network.pairs);
}

struct ReactionKernels {
  void (*advance)(const ReactionTask& task);
};

const ReactionKernels& reaction_kernels_128();
const ReactionKernels& reaction_kernels_avx2();
const ReactionKernels& reaction_kernels_avx512();
inline const ReactionKernels& reaction_kernels() { return NESTEDSMOOTHER_IN_USE(reaction_kernels); }

}  // namespace nestedsmoother
