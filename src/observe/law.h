// The laws that a series or an initial state can have. Their densities are in math/simd/laws.h.
#pragma once

#include <array>

#include "math/law_kernels.h"
#include "math/normal.h"

namespace nestedsmoother {

using LawArguments = std::array<double, 3>;

inline LawArguments arguments_of(ConstView rows, int lane) {
  return {rows[0][lane], rows[1][lane], rows[2][lane]};
}

struct Moments {
  double mean;
  double variance;
};

// Each gives NaN for arguments out of their range.
struct Law {
  bool discrete;
  Moments (*moments)(const LawArguments& arguments);
  // P(Y <= value) and P(Y > value).
  Tails (*tails)(const LawArguments& arguments, double value);
  // A function of a standard normal draw, which seeds any further numbers that it needs.
  double (*draw)(const LawArguments& arguments, double normal);
};

const Law& law_of(LawKind kind);
// The quantile of a normal, lognormal, Student or gamma law, given the standard normal one.
double value_at_probit(LawKind kind, const LawArguments& arguments, double probit);

}  // namespace nestedsmoother
