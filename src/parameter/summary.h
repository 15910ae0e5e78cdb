// The posterior of one parameter, from the particles.
#pragma once

#include <vector>

#include "model/marginal.h"
#include "parameter/population.h"

namespace nestedsmoother {

class ParameterSummary {
 public:
  // The few particles of a Kalman layer stand for a Gaussian over the scores, not for a sample.
  ParameterSummary(std::vector<Marginal> priors, bool gaussian_scores)
      : priors_(std::move(priors)), gaussian_scores_(gaussian_scores) {}

  void measure(const Population& population, int parameter);
  double mean() const { return value_.mean; }
  double sd() const { return value_.sd; }
  double quantile(double probability, double normal_quantile) const;

 private:
  struct Moments {
    double mean = 0;
    double sd = 0;
  };

  template <typename Value>
  static Moments moments(const double* weights, int count, const Value& value);

  std::vector<Marginal> priors_;
  bool gaussian_scores_;
  int parameter_ = 0;
  Moments value_;
  Moments score_;
  WeightedSample sample_;
};

}  // namespace nestedsmoother
