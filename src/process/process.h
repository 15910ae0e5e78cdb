// What moves the states of a model that has maps or reactions. Like a solver's step, a step of it
// is a function of standard normal numbers, so a filter need not know which kind it has.
//
// Those numbers are a row for each of the model's draws or reactions, which a guide may steer, and
// a last row whose bits seed all the others that a step needs.
#pragma once

#include <functional>
#include <memory>

#include "math/listed.h"
#include "model/row.h"

namespace nestedsmoother {

// The solver's own part of a step: the noise alone, or under Euler's scheme the drifts too.
using Diffuse = std::function<void()>;

class Process {
 public:
  virtual ~Process() = default;

  static int count_sources(const Model& model) {
    return model.has_process() ? model.network.reactions + length(model.draws) + 1 : 0;
  }
  // A step has a bit for each of the first sources, and any others are steered.
  static bool is_unsteered(const Step& step, int source) {
    return source < kMarkedSources && (step.unsteered >> static_cast<unsigned>(source) & 1U) != 0;
  }

  // The normals are those of the process, and are asked for after the solver's own.
  virtual void advance(View states, int members, const Step& step,
                       const std::function<ConstView()>& normals, Realism realism,
                       const Diffuse& diffuse) = 0;
  // From these members, within a gap between two rows. A guide needs steps that are short enough to
  // linearise.
  virtual double longest_step(ConstView /*states*/, int /*members*/, Moment /*moment*/, double gap,
                              bool /*for_guide*/) {
    return gap;
  }
  // Readies a step for a guide, whose Gaussians have these means, one in each lane.
  virtual void allow_steering(Step& step, ConstView means) = 0;
  // Adds the variance of each state, in each lane, that the step has beyond what its normal numbers
  // tell. No steering can aim more closely than that.
  virtual void add_roughness(View /*variances*/, const Step& /*step*/, ConstView /*means*/) {}

 protected:
  static constexpr int kMarkedSources = 64;
  static void leave_unsteered(Step& step, int source) {
    if (source < kMarkedSources)
      step.unsteered |= std::uint64_t{1} << static_cast<unsigned>(source);
  }
};

// How a process describes itself, to the solver and to R. Its file ends with a Listed one.
struct ProcessKind {
  static constexpr const char* kNoun = "process";

  std::string_view name;   // the `solver` that asks for it
  std::string_view label;  // how print() says that it takes reactions
  std::unique_ptr<Process> (*make)(Evaluator& evaluator) = nullptr;
  // Then it takes steps of dt, and Diffuse is Euler's step. Otherwise it follows the continuous
  // process to a tolerance, the drifts are rows of the Network, and Diffuse is the noise alone.
  bool has_fixed_step = false;
  bool takes_maps = false;
  // Whether reactions slow within a step as their counts run out, so that its stand-in must too.
  bool is_binomial = false;
};

template <typename Own>
std::unique_ptr<Process> new_process(Evaluator& evaluator) {
  return std::make_unique<Own>(evaluator);
}

}  // namespace nestedsmoother
