// A law, wherever it stands: of a series, a start, a prior, a group's parameter or a draw.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "law/law_kernels.h"

namespace nestedsmoother {

struct Chance {
  double value;
  double probability;
};

// Its arguments have a row each, and a column for each lane. Where they are out of their range, a
// result is NaN. It keeps no state, so threads may share it.
class Law {
 public:
  virtual ~Law() = default;

  int arguments() const { return arguments_; }
  bool is_discrete() const { return is_discrete_; }
  bool is_mixture() const { return is_mixture_; }
  int scratch_rows() const { return scratch_rows_; }

  // These two may write the padding. A density keeps terms in the scratch from one call to the
  // next, so fill that with NaN for another law or value.
  virtual void log_density(double* out, ConstView arguments, double value, View scratch,
                           int lanes) const = 0;
  virtual void draw(double* out, ConstView arguments, const Randomness& randomness, View scratch,
                    int lanes) const = 0;
  // Replaces each probit by its quantile, and may write the padding too.
  virtual void quantiles(double* probits, ConstView arguments, int lanes) const {
    for (int j = 0; j < lanes; ++j) probits[j] = quantile(arguments.at(0, j), probits[j]);
  }

  // The others are for the first column alone.
  virtual Moments moments(ConstView arguments) const = 0;
  // P(Y <= value) and P(Y > value).
  virtual Tails tails(ConstView arguments, double value) const = 0;
  // Given the standard normal quantile of the same probability.
  virtual double quantile(ConstView arguments, double probit) const = 0;
  virtual double probit(ConstView arguments, double value) const {
    return normal_quantile(tails(arguments, value));
  }
  // Adds each value with its chance times a factor. Returns false unless there are only a few.
  virtual bool list_values(std::vector<Chance>& /*out*/, ConstView /*arguments*/,
                           double /*factor*/) const {
    return false;
  }

 protected:
  int arguments_ = 0;
  bool is_discrete_ = false;
  bool is_mixture_ = false;
  int scratch_rows_ = 0;
};

using LawPointer = std::shared_ptr<const Law>;

LawPointer named_law(const std::string& name);
// The arguments of the law, and then its lower and upper limit, which it may take itself.
LawPointer truncated_law(LawPointer law);
// The arguments of each part in turn, and then a weight for each.
LawPointer mixture_law(std::vector<LawPointer> parts);

}  // namespace nestedsmoother
