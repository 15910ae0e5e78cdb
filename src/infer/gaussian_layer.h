// A Gaussian over the parameters' probits, about a Gaussian filter of the states: the nested
// Gaussian filter of Perez-Vieites and Miguez (2021), doi:10.1016/j.sigpro.2021.108295, linearised.
// Each row makes a step of recursive Fisher scoring, and the states follow it along their
// derivatives.
#pragma once

#include <optional>
#include <vector>

#include "infer/parameter_layer.h"
#include "infer/score.h"
#include "math/eigen_view.h"

namespace nestedsmoother {

class GaussianLayer : public ParameterLayer {
 public:
  GaussianLayer(const Model& model, const LayerSettings& settings, StateFilter& filter);

  Population make_population() const override;
  void step(Population& population, const Row& row, Report& report, const Worker& worker) override;
  double rows_replayed() const override { return kRefittedRows; }
  bool is_gaussian() const override { return true; }

 private:
  // Of a neighbour from the centre, in sds of its parameter given the others. It leaves a dozen
  // digits in the differences, and stays a derivative while the sds shrink a hundredfold.
  static constexpr double kNeighbourStep = 1e-3;

  // What the filters at one centre make of all the rows so far, with the prior. Steps are in
  // probits.
  struct Pass {
    Population population;
    double log_posterior = 0;  // up to the normal prior's constant
    Evidence evidence;
    Eigen::MatrixXd information;  // see Score::information()
    double misfit = 0;
    double values = 0;
    double discount = 0;  // see Score::discount()

    double height() const { return log_posterior + discount; }
  };

  // The marginals of the probits, and what Laplace's log marginal likelihood lacks.
  struct Profile {
    Eigen::VectorXd mode;
    std::vector<Squashed> marginals;
    double log_evidence = 0;
    bool lost_ridge = false;
  };

  void arrange_prior_probits(Population& population) override;
  int dimension() const { return length(unknown_); }
  Eigen::VectorXd centre(const Population& population) const;
  Eigen::VectorXd neighbour_steps(const Population& population) const;
  Eigen::VectorXd probit_sds(const Population& population) const;
  void place(Population& population, const Eigen::VectorXd& probits,
             const Eigen::VectorXd& steps) const;

  bool heeds_variances(const Population& population) const;
  // Takes the filters through a row, and scores it. Returns whether they all live.
  bool take_in(Population& population, const Row& row, bool with_variances, bool with_forecast,
               const Worker& worker);
  void try_variances(Population& population, const Row& row);
  void learn(Population& population);
  void move(Population& population, const Eigen::VectorXd& step);

  // In gaussian_refit.cpp.
  double squared_move(const Population& population, const Eigen::VectorXd& from) const;
  bool survey_is_due(const Population& population, const Row& row) const;
  bool refit_is_due(const Population& population, const Row& row) const;
  bool refit(Population& population, const Row& last, bool was_lost, const Worker& worker);
  std::optional<Pass> run_pass(Population population, const Row& last, const Worker& worker);
  std::optional<Pass> climb(const Population& start, const Row& last, const Worker& worker);
  bool settle(Pass& pass);
  std::optional<Pass> pass_at(const Population& like, const Eigen::VectorXd& probits,
                              const Eigen::VectorXd& steps, const Row& last, const Worker& worker);

  // In gaussian_profile.cpp.
  struct RidgePoint;
  bool profile_is_due(const Population& population, const Row& row) const;
  RidgePoint ridge_point(const Pass& pass, int walked, const std::vector<int>& others) const;
  std::vector<RidgePoint> walk_ridge(const Pass& peak, int walked, const std::vector<int>& others,
                                     const Row& last, const Worker& worker);
  Profile profile(const Pass& peak, const Row& last, const Worker& worker);
  void adopt(const Profile& profile, Population& population, const Row& last) const;

  std::vector<int> unknown_;
  Score score_;
  // Scratch.
  Ensemble particle_;
  std::vector<std::vector<double>> centres_;  // of each particle's states
  std::vector<double> offsets_;
};

}  // namespace nestedsmoother
