// The posterior of the model's named quantities, from their values at a few thousand points. Each
// particle has a run of the points, which share its weight, and spread over its members and the
// Gaussians about them. No random number enters.
#pragma once

#include "infer/population.h"
#include "model/evaluator.h"

namespace nestedsmoother {

// The parts of a summary. Each has a number for every quantity, and they lie one after another.
enum SummaryPart { kQuantityMean, kQuantitySd, kQuantityLower, kQuantityUpper, kSummaryParts };

class QuantitySummary {
 public:
  // With `is_gaussian`, the particles stand for a Gaussian over the probits.
  QuantitySummary(const Model& model, const std::vector<Marginal>& priors, bool is_gaussian,
                  int particles, int members);

  // Writes a row of `out` for each age from `oldest` down to `newest`, where zero is the present.
  // Each has a row of `moments`: its time, and then its inputs.
  void write(const Population& population, int oldest, int newest, ConstView moments, View out);

 private:
  void place_parameters(const Population& population);
  void place_states(View states, View means, int slot, const Cloud& cloud);
  void factor(const Cloud& cloud, int member, int size);
  void follow_parameters(View states, View means, const Population& population) const;
  void evaluate(ConstView states, Moment moment);
  void summarise(int quantity, double* out);
  double quantile(const double* values, double sign, double mean, double sd, double tail);

  const Model* model_;
  const std::vector<Marginal>* priors_;
  bool is_gaussian_;
  bool is_normal_;  // the quantities are linear in one Gaussian, so their moments say all
  int count_;       // of the points
  Evaluator evaluator_;
  Matrix normals_;  // for the states that the quantities need, and then for any probits
  bool has_gaussian_states_ = false;
  std::vector<int> firsts_;  // of each particle's points, and then their number
  std::vector<double> weights_;
  Matrix parameters_;
  Matrix shares_;  // see GaussianPosterior
  Matrix states_;  // those that the quantities need, age after age
  Matrix means_;   // of the same, a particle a column
  Matrix root_;
  Matrix block_;
  Matrix values_;
  std::vector<std::pair<double, double>> tail_;  // values, with their weights
};

}  // namespace nestedsmoother
