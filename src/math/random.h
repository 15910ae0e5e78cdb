// Counter-based draws. A number depends on where it is used, never on a thread or an ancestor.
#pragma once

#include <cstdint>

#include "math/kernels.h"
#include "math/philox.h"

namespace nestedsmoother {

// Saved fits continue on these numbers: add to the end, and change none.
enum class Purpose : std::uint32_t {
  kPrior,
  kInitial,
  kJitter,
  kParticleResampling,
  kMemberResampling,
  kSlowNoise,
  kFastNoise,
  kPerturbation,
  kSimulatedInitial,
  kSimulatedNoise,
  kSimulatedObservation,
  kSimulatedParameters,
  kProposal,
  kAcceptance,
  kChosenParticle,
  kChosenMember,
  kSampledProbits,
  kSampledStates,
  kResidual,
  kRegularisation,
  kEffects,
  kSimulatedEffects,
  kPlainMembers,
  kShortRuns,
};

struct Draws {
  std::uint64_t seed = 0;
  std::uint32_t row = 0;      // of the data
  std::uint32_t step = 0;     // slow step since the row before
  std::uint32_t attempt = 0;  // tells apart runs over the same row
  std::uint32_t slot = 0;     // of the parameter particle

  bool operator==(const Draws& other) const {
    return seed == other.seed && row == other.row && step == other.step &&
           attempt == other.attempt && slot == other.slot;
  }

  Draws for_slot(int index) const {
    Draws draws = *this;
    draws.slot = static_cast<std::uint32_t>(index);
    return draws;
  }

  // Numbers of their own, for a job that sets the row, the step and the slot itself.
  Draws branch(int index) const {
    const PhiloxWords words =
        philox({row, step, attempt, ~static_cast<std::uint32_t>(index)},
               {static_cast<std::uint32_t>(seed), static_cast<std::uint32_t>(seed >> 32U)});
    return {std::uint64_t{words[0]} << 32U | words[1]};
  }

  Draws for_step(int index) const {
    Draws draws = *this;
    draws.step = static_cast<std::uint32_t>(index);
    return draws;
  }

  // One member a column. first_row must be a multiple of four.
  void normals(Purpose purpose, View out, int rows, int members, int first_member = 0,
               int first_row = 0) const {
    const PhiloxKey own = key(purpose);
    const NormalStream stream{{own[0], own[1]},
                              slot,
                              static_cast<std::uint32_t>(first_member),
                              static_cast<std::uint32_t>(first_row / 4)};
    kernels().normals(out, stream, rows, members);
  }

  // Strictly between zero and one.
  double uniform(Purpose purpose, int index) const {
    const PhiloxWords words = philox({static_cast<std::uint32_t>(index), 0, slot, 1}, key(purpose));
    return (words[0] * 0x1p20 + (words[1] >> 12U) + 0.5) * 0x1p-52;
  }

 private:
  PhiloxKey key(Purpose purpose) const {
    const PhiloxWords words =
        philox({row, step, attempt, static_cast<std::uint32_t>(purpose)},
               {static_cast<std::uint32_t>(seed), static_cast<std::uint32_t>(seed >> 32U)});
    return {words[0], words[1]};
  }
};

}  // namespace nestedsmoother
