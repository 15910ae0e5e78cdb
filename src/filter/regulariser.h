// Keeps a particle filter's members diverse where the model's own noise does not.
//
// Both of its moves blend a member with fresh noise so that the cloud keeps its mean and covariance
// (Liu and West 2001, doi:10.1007/978-1-4757-3437-9_10).
#pragma once

#include <functional>
#include <vector>

#include "filter/ensemble.h"

namespace nestedsmoother {

// The mean and covariance of members of equal weight, over some of their states.
class CloudFit {
 public:
  // A whitened state depends only on those before it in `states`.
  void measure(const Matrix& members, const std::vector<int>& states);
  void whiten(Matrix& out, const Matrix& members) const;
  // Moves the members by these changes of their whitened states.
  void move(Matrix& members, const Matrix& changes);

 private:
  std::vector<int> states_;
  std::vector<double> offsets_;  // minus the means
  Matrix root_;
  Matrix anomalies_;
  Matrix turned_;
};

class Regulariser {
 public:
  // Writes each member's log density of the row.
  using Weigh = std::function<void(PaddedVector&)>;

  // That many leading states are the means of Gaussians, and stay as they are.
  Regulariser(const Model* model, int gaussian) : model_(model), gaussian_(gaussian) {}

  // After a resampling and the way to the next row. It moves only the states in which the copies of
  // a member have hardly parted, so a model with enough noise keeps its exact filter.
  void part_copies(Ensemble& ensemble, const std::vector<int>& ancestors, const Draws& draws);

  // Metropolis moves for a row that is taken in by stages. Their target is the Gaussian of the
  // members at begin_stages(), times a power of the likelihood.
  void begin_stages(const Ensemble& ensemble);
  void move(Ensemble& ensemble, double power, PaddedVector& log_densities, const Weigh& weigh,
            const Draws& draws);

 private:
  struct Limits {
    double lower;
    double upper;
  };

  void find_limits(const Ensemble& ensemble);
  void blend(Matrix& members, int first, double bandwidth, const Draws& draws);
  void add_log_ratios(const Matrix& members, double sign);

  const Model* model_;
  int gaussian_;
  double bandwidth_ = 0;  // of the Metropolis moves
  CloudFit cloud_;
  CloudFit forecast_;
  std::vector<int> order_;
  std::vector<int> stuck_;
  std::vector<double> moments_;
  std::vector<Limits> limits_;
  Matrix whitened_;
  Matrix normals_;
  Matrix before_;
  PaddedVector proposed_;
  PaddedVector log_ratios_;
};

}  // namespace nestedsmoother
