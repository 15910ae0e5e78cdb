// What the normal draws of a step that averages add to a Gaussian's mean and covariance.
#pragma once

#include "gaussian/cubature.h"
#include "solver/solver.h"

namespace nestedsmoother {

template <typename Algebra>
class AveragedNoise {
 public:
  AveragedNoise(Algebra& algebra, Solver& solver)
      : algebra_(&algebra),
        solver_(&solver),
        states_(solver.evaluator().model().states()),
        cubature_(algebra, states_, reads_states(solver.evaluator().model()) ? states_ : 0),
        ones_(algebra.width(), 1.0) {}

  // The two parts of a step of LinearNoiseScheme, each for the Gaussian as it then stands.
  void add_kick(View centres, int count, Matrix& covariance, const Step& step) {
    LinearNoiseScheme& scheme = solver_->linear_noise_scheme();
    begin(count);
    scheme.kick(centres, count, step, {});
    scheme.fluctuations().for_unit_draws(1, [&](ConstView normals) {
      scheme.fluctuations().find_kick(slopes_, normals);
      add_outer_product(slopes_, 1);
    });
    add_to(centres, covariance);
  }
  void add_tails(View centres, int count, Matrix& covariance, const Step& step) {
    LinearNoiseScheme& scheme = solver_->linear_noise_scheme();
    begin(count);
    scheme.add_tails(centres, count, step, {});
    scheme.fluctuations().for_unit_draws(step.tails, [&](ConstView normals) {
      scheme.fluctuations().find_tails(slopes_, normals);
      add_outer_product(slopes_, 1);
    });
    add_to(centres, covariance);
  }

  // Of a homogenised step, for the Gaussian as it begins. The step is taken with each draw in turn
  // at a pair of points, as in statistical linearisation.
  void evaluate(ConstView centres, int count, const Matrix& covariance, const Step& step) {
    begin(count);
    normals_.reset(solver_->draws().homogenised, count);
    cubature_.for_points(centres, count, covariance,
                         [&](ConstView points, double weight, bool /*centre*/) {
                           if (weight > 0) add_point(points, weight, step);
                         });
  }

  void add_to(View centres, Matrix& covariance) const {
    combine(centres, 1, shifts_, 1, states_, count_);
    for (int i = 0; i < states_; ++i) {
      for (int j = 0; j < (Algebra::kKeepsBothHalves ? states_ : i + 1); ++j) {
        algebra_->add_product(Algebra::entry(covariance, i, j),
                              products_[std::max(i, j) * states_ + std::min(i, j)], ones_.data(),
                              1);
      }
    }
  }

 private:
  static bool reads_states(const Model& model) {
    return !model.averaging.is_steady || model.diffusion.reads_states;
  }

  void begin(int count) {
    count_ = count;
    shifts_.reset(states_, algebra_->width());
    products_.reset(states_ * states_, algebra_->width());
  }

  void add_point(ConstView points, double weight, const Step& step) {
    constexpr double kReach = Fluctuations::kReach;
    const auto take = [&](Matrix& out, ConstView normals) {
      copy_rows(out, points, states_, count_);
      solver_->homogenised_scheme().take(out, count_, step, normals);
    };
    take(middle_, {});
    for (int source = 0; source < normals_.rows(); ++source) {
      std::fill_n(normals_[source], count_, kReach);
      take(slopes_, normals_);
      std::fill_n(normals_[source], count_, -kReach);
      take(bends_, normals_);
      std::fill_n(normals_[source], count_, 0.0);
      combine(bends_, 1, slopes_, 1, states_, count_);
      combine(slopes_, 2, bends_, -1, states_, count_);
      combine(bends_, 1, middle_, -2, states_, count_);
      combine(shifts_, 1, bends_, weight / 6, states_, count_);
      add_outer_product(slopes_, weight / 12);
      add_outer_product(bends_, weight / 18);
    }
  }

  void add_outer_product(const Matrix& values, double weight) {
    for (int i = 0; i < states_; ++i) {
      const RowOperation product{0};
      kernels().run_rows(
          &product, 1,
          {products_.at(i * states_, 0), values.at(i, 0), values, count_, i + 1, weight});
    }
  }

  Algebra* algebra_;
  Solver* solver_;
  int states_;
  int count_ = 0;
  Cubature<Algebra> cubature_;
  std::vector<double> ones_;
  Matrix shifts_;
  Matrix products_;
  // Scratch.
  Matrix normals_;
  Matrix middle_;
  Matrix slopes_;
  Matrix bends_;
};

}  // namespace nestedsmoother
