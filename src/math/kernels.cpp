#include "math/kernels.h"

#include <stdexcept>

namespace nestedsmoother {
namespace {

const Kernels* kernels_for([[maybe_unused]] InstructionSet choice) {
#ifdef NESTEDSMOOTHER_WIDE_VECTORS
  if (choice == InstructionSet::kAvx512) return &kernels_avx512();
  if (choice == InstructionSet::kAvx2) return &kernels_avx2();
#endif
  return &kernels_128();
}

struct Selection {
  InstructionSet choice = available_instruction_sets().back();
  const Kernels* table = kernels_for(choice);
};

Selection& selection() {
  static Selection current;
  return current;
}

}  // namespace

std::vector<InstructionSet> available_instruction_sets() {
  std::vector<InstructionSet> sets{InstructionSet::k128};
#ifdef NESTEDSMOOTHER_WIDE_VECTORS
  __builtin_cpu_init();
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    sets.push_back(InstructionSet::kAvx2);
    if (__builtin_cpu_supports("avx512f")) sets.push_back(InstructionSet::kAvx512);
  }
#endif
  return sets;
}

InstructionSet instruction_set() { return selection().choice; }

void use_instruction_set(InstructionSet choice) {
  if (choice > available_instruction_sets().back()) {
    throw std::invalid_argument("this processor lacks that instruction set");
  }
  selection() = {choice, kernels_for(choice)};
}

const Kernels& kernels() { return *selection().table; }

}  // namespace nestedsmoother
