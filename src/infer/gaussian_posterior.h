// Draws of the parameters from the Gaussian that the particles of a Gaussian or ensemble layer
// stand for. Whatever else the particles estimate follows such a draw linearly.
#pragma once

#include "infer/population.h"
#include "infer/probit_cloud.h"

namespace nestedsmoother {

class GaussianPosterior {
 public:
  GaussianPosterior(const Population& population, const std::vector<Marginal>& priors)
      : population_(&population), priors_(&priors), cloud_(priors) {
    cloud_.measure(population.probits, population.weights);
  }

  int dimension() const { return cloud_.dimension(); }

  // From a column of standard normal numbers, for a draw that has the states of particle `slot`.
  // Writes a column of parameters, and one of shares: the states must move by each particle's
  // share of the distance from the first living particle's mean to its own.
  void draw(ConstView normals, int slot, View parameters, View shares) {
    probits_.resize(dimension());
    population_->has_neighbours() ? draw_among_neighbours(normals, shares)
                                  : draw_from_cloud(normals, slot, shares);
    for (int k = 0, unknown = 0; k < length(*priors_); ++k) {
      const Marginal& prior = (*priors_)[k];
      parameters[k][0] = prior.value(prior.fixed() ? 0 : probits_[unknown++]);
    }
  }

 private:
  void draw_among_neighbours(ConstView normals, View shares) {
    const Neighbourhood& neighbourhood = population_->neighbourhood;
    shares[0][0] = 0;
    for (int k = 0; k < dimension(); ++k) {
      double step = 0;
      double square = 0;
      for (int j = 0; j < dimension(); ++j) {
        step += neighbourhood.spread[k][j] * normals[j][0];
        square += neighbourhood.spread[k][j] * neighbourhood.spread[k][j];
      }
      const double width = std::sqrt(square);
      const double centre = cloud_.probits()(k, 0);
      const double sd = width * (cloud_.probits()(k, k + 1) - centre);
      probits_[k] = centre + sd * neighbourhood.warps[k](step / width, sd);
      shares[k + 1][0] = step;
    }
  }

  void draw_from_cloud(ConstView normals, int slot, View shares) {
    const Eigen::MatrixXd& whitened = cloud_.whitened();
    fill_block(shares, 0, population_->size(), 1);
    for (int k = 0; k < dimension(); ++k) {
      probits_[k] = cloud_.mean()[k];
      for (int j = 0; j <= k; ++j) probits_[k] += cloud_.root()(k, j) * normals[j][0];
      const double step = normals[k][0] - whitened(k, slot);
      for (int i = 0; i < population_->size(); ++i) {
        shares[i][0] += population_->weights[i] * whitened(k, i) * step;
      }
    }
  }

  const Population* population_;
  const std::vector<Marginal>* priors_;
  ProbitCloud cloud_;
  std::vector<double> probits_;
};

}  // namespace nestedsmoother
