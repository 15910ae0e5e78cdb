// The likelihood of one group, with the parameters that vary between groups integrated out.
//
// An effect is the probit of such a parameter under its law, and so is standard normal. For each
// value of the shared parameters, Newton's method finds Laplace's approximation to each mode of the
// effects' posterior. Importance sampling from those then gives the integral. If the filter is
// approximate, a guided one may correct that, at a few of the draws.
#pragma once

#include <optional>
#include <vector>

#include "math/eigen.h"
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
  // A Gaussian over the effects, for one lane's value of the shared parameters.
  struct Mode {
    int lane = 0;
    Eigen::VectorXd centre;
    Eigen::MatrixXd root;  // upper triangular, with root' * root the precision
    double peak = 0;       // the log of the likelihood times the prior, at the centre
    Eigen::VectorXd best;  // the highest point so far
    double best_height = 0;
    bool is_settled = false;
    double share = 0;  // of its lane's integral

    double log_scale() const { return root.diagonal().array().log().sum(); }
    double log_integral() const { return peak - log_scale(); }
    double squared_distance(const Eigen::VectorXd& point) const {
      return root.lazyProduct(point - centre).squaredNorm();
    }
  };
  struct Lane {
    double log_integral = 0;          // by Laplace's approximation
    std::vector<double> log_weights;  // of its draws
    std::vector<double> own_shares;   // the Gaussians' density over the proposal's, at each draw
    std::vector<double> values;       // of the varying parameters, draw after draw
    std::vector<double> log_likelihoods;
  };

  // The first fills a column with all the lane's parameters, and the second reads one.
  void find_values(View parameters, int lane, const Eigen::VectorXd& effects) const;
  void find_effects(Eigen::VectorXd& effects, int lane, ConstView values);
  void add_point(int lane, const Eigen::VectorXd& effects);
  void evaluate_points(const Streams& streams);

  // In effect_modes.cpp.
  static int stencil_size(int effects) { return (effects + 1) * (effects + 2) / 2; }
  void find_modes();
  std::vector<Mode> survey();
  void start(Mode& mode, int lane) const;
  void start_from(Mode& mode, const Mode& known);
  void climb(std::vector<Mode>& modes, int first = 0);
  void add_stencil(const Mode& mode);
  bool take_newton_step(Mode& mode, const double* heights);
  static double share_out(Mode* modes, int count);

  void draw_round(int round);
  void pick_draw(int lane, int round, double uniform) const;
  void correct();
  double noise_of_round() const;
  static double estimate(const Lane& lane);

  const Model* model_;
  int effects_;
  BatchFilter filter_;
  std::optional<BatchFilter> narrow_filter_;  // for a few points, which would leave most lanes idle
  std::optional<BatchFilter> guided_filter_;
  Moment first_moment_{};  // at which the laws read the inputs
  std::vector<Lane> lanes_;
  int modes_each_ = 0;
  std::vector<Mode> modes_;  // those of each lane together
  const Task* task_ = nullptr;
  const Worker* worker_ = nullptr;
  // The points that wait to be evaluated, and then the logs of their likelihood times the prior.
  Matrix parameters_;
  std::vector<double> log_priors_;
  std::vector<double> heights_;
  // Scratch.
  Matrix normals_;
  Matrix values_;
  Eigen::MatrixXd axes_;
  Eigen::MatrixXd curvature_;
  Eigen::LLT<Eigen::MatrixXd> factor_;
  Eigen::VectorXd step_;
  Eigen::VectorXd point_;
};

}  // namespace nestedsmoother
