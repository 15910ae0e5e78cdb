// A numerical scheme: the rate at which one scale's states change over one of its steps. Stepping
// across the scales is the solver's job.
#pragma once

#include <memory>

#include "model/evaluator.h"

namespace nestedsmoother {

// One step of one scale, with the others held.
struct Stage {
  const Scale* scale;
  int index;  // among all the stages of a step of the slowest scale
  Moment start;
  double length;
};

class Scheme {
 public:
  virtual ~Scheme() = default;

  // `states` are those of all the scales, and `out` gets a row for each of the stage's own.
  virtual void rates(View out, ConstView states, int members, const Stage& stage) = 0;
  // The Jacobian of the rates: where its entries lie and what they depend on, then their values.
  virtual const Equation& structure(const Scale& scale) const = 0;
  virtual void jacobian(View out, ConstView states, int members, const Stage& stage) = 0;

  // For one path whose states lie along the lanes, as in EquationFunctions::along_row.
  virtual bool works_along_row(const Scale& scale) const = 0;
  virtual void rates_along_row(View out, ConstView scales, const Stage& stage) = 0;
};

std::unique_ptr<Scheme> make_euler(Evaluator& evaluator);

inline std::unique_ptr<Scheme> make_scheme(Evaluator& evaluator) {
  switch (evaluator.model().scheme) {
    case SchemeKind::kEuler:
      return make_euler(evaluator);
  }
  return nullptr;
}

}  // namespace nestedsmoother
