// How a Gaussian is carried through the solver's steps.
#pragma once

namespace nestedsmoother {

enum class Rule { kLinearised, kUnscented };

struct PredictorSettings {
  int gaussian;  // how many of the leading states it covers
  Rule rule = Rule::kLinearised;
  bool second_order = false;  // needs a Gaussian over all the states
  int carried = 0;            // variables after those, which never move
};

}  // namespace nestedsmoother
