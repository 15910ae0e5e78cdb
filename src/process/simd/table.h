// Gathers one instruction set's kernels for reactions. A file may use those above it.
// clang-format off
#include "law/simd/draws.h"
#include "process/simd/members.h"
#include "process/simd/points.h"
#include "process/simd/balance.h"
#include "process/simd/averager.h"
#include "process/simd/leaper.h"
#include "process/simd/reactor.h"
// clang-format on

inline void advance_reactions(const ReactionTask& task) {
  for (int first = 0; first < task.members; first += kWidth) Reactor(task, first).run();
}

constexpr ReactionKernels kReactionTable{advance_reactions};
