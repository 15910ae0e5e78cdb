// The posterior of the parameters, from the particles.
#pragma once

#include <utility>
#include <vector>

#include "infer/population.h"
#include "model/marginal.h"

namespace nestedsmoother {

// Arrays that someone else owns, with a number for each parameter or state.
struct Estimates {
  double* mean;
  double* sd;
  double* lower;
  double* upper;
};

// The probability beyond each end of an interval, and the standard normal quantile of it.
struct Tail {
  double probability;
  double probit;
};

constexpr Tail kCentral95{0.025, -1.959963984540054};

class ParameterSummary {
 public:
  explicit ParameterSummary(const std::vector<Marginal>& priors)
      : priors_(&priors), sorted_(priors.size()) {}

  // Of particles that are a weighted sample.
  void of_sample(ConstView parameters, const Weights& weights, Tail tail, const Estimates& out);
  // Of particles that stand for a Gaussian over the probits.
  void of_gaussian(const Population& population, Tail tail, const Estimates& out) const;

 private:
  // Between moves only the weights change, so the order is kept.
  struct Sorted {
    std::vector<double> values;  // in the particles' order
    std::vector<std::pair<double, int>> ranked;
  };

  double quantile(const Sorted& sorted, const Weights& weights, double probability, bool from_top);

  const std::vector<Marginal>* priors_;
  std::vector<Sorted> sorted_;
  std::vector<std::pair<double, double>> tail_;
};

}  // namespace nestedsmoother
