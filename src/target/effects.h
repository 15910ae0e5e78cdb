// The likelihood of one group, with the parameters that vary between groups integrated out.
//
// An effect is the probit of such a parameter under its law, and so is standard normal. For each
// value of the shared parameters, Newton's method finds Laplace's approximation to the effects'
// posterior. Importance sampling from that then gives the integral.
#pragma once

#include <vector>

#include "math/eigen.h"
#include "observe/law.h"
#include "target/batch_filter.h"

namespace nestedsmoother {

class EffectIntegrator {
 public:
  static constexpr int kMostLanes = 256;

  EffectIntegrator(const Model* model, const FilterSettings& settings, int workers);

  struct Task {
    ConstView parameters;  // a lane a column; the varying ones come last, and are ignored
    int lanes;
    FilterRun run;
    Draws draws;
    double variance;  // that a log-likelihood may have
    double* log_likelihoods;
    View drawn;  // if its data is not null, it gets a draw of the varying parameters
  };
  void integrate(const Task& task, const Worker& worker);

 private:
  // A Gaussian over the effects, for one value of the shared parameters.
  struct Lane {
    Eigen::VectorXd centre;
    Eigen::MatrixXd root;  // upper triangular, with root' * root the precision
    double peak = 0;       // the log of the likelihood times the prior, at the centre
    Eigen::VectorXd best;  // the highest point so far
    double best_height = 0;
    std::vector<double> log_weights;  // of its draws
    std::vector<double> own_shares;   // the Gaussian's density over the proposal's, at each draw

    double log_integral() const { return peak - root.diagonal().array().log().sum(); }
  };

  double value(int lane, int effect, double probit) const;
  double probit(int lane, int effect, double value) const;
  void add_point(int lane, const Eigen::VectorXd& effects);
  void evaluate_points(const Streams& streams);

  void start_from(int lane, int donor);
  void climb(int first, int end);
  void add_stencil(int lane);
  bool take_newton_step(Lane& lane, const double* heights);

  void draw_round(int round);
  double noise_of_round() const;
  double estimate(const Lane& lane) const;

  const Model* model_;
  int effects_;
  BatchFilter filter_;
  Evaluator evaluator_;
  Matrix arguments_;  // three rows for each law
  std::vector<Lane> lanes_;
  const Task* task_ = nullptr;
  const Worker* worker_ = nullptr;
  // The points that wait to be evaluated, and then the logs of their likelihood times the prior.
  int points_ = 0;
  Matrix parameters_;
  std::vector<double> log_priors_;
  std::vector<double> heights_;
  // Scratch.
  Matrix normals_;
  Eigen::MatrixXd axes_;
  Eigen::MatrixXd curvature_;
  Eigen::LLT<Eigen::MatrixXd> factor_;
  Eigen::VectorXd step_;
  Eigen::VectorXd point_;
};

}  // namespace nestedsmoother
