// The covariance that a Diffusion adds to a Gaussian: its mean over that Gaussian.
#pragma once

#include "gaussian/cubature.h"
#include "solver/diffusion.h"

namespace nestedsmoother {

template <typename Algebra>
class ExpectedNoise {
 public:
  ExpectedNoise(Algebra& algebra, Diffusion& diffusion, int states, int gaussian)
      : algebra_(&algebra),
        diffusion_(&diffusion),
        cubature_(algebra, states, diffusion.reads_states() ? gaussian : 0),
        products_(diffusion.products(), algebra.width()),
        ones_(algebra.width(), 1.0) {}

  void evaluate(ConstView centres, int count, const Matrix& covariance, Moment moment) {
    if (products_.rows() == 0) return;
    products_.fill(0);
    cubature_.for_points(centres, count, covariance,
                         [&](ConstView points, double weight, bool centre) {
                           diffusion_->evaluate(points, count, moment);
                           if (!centre) silence_undefined(diffusion_->outputs(), count);
                           diffusion_->add_products(products_, weight);
                         });
  }

  void add_to(Matrix& covariance, double length) const {
    for (const auto& [i, j, product, weight] : diffusion_->terms()) {
      const auto add = [&](double* entry, const double* values, double scale) {
        algebra_->add_product(entry, values, ones_.data(), scale * length);
      };
      add(Algebra::entry(covariance, i, j), products_[product], weight);
      if (Algebra::kKeepsBothHalves && i != j)
        add(Algebra::entry(covariance, j, i), products_[product], weight);
    }
  }

 private:
  // A Gaussian reaches where the states never do, such as below zero under sqrt(x).
  static void silence_undefined(Matrix& outputs, int count) {
    for (int k = 0; k < outputs.rows(); ++k) {
      for (double* lanes = outputs[k]; lanes < outputs[k] + count; lanes += kLanes) {
        for (int j = 0; j < kLanes; ++j) lanes[j] = lanes[j] == lanes[j] ? lanes[j] : 0;
      }
    }
  }

  Algebra* algebra_;
  Diffusion* diffusion_;
  Cubature<Algebra> cubature_;
  Matrix products_;
  std::vector<double> ones_;
};

}  // namespace nestedsmoother
