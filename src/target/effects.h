// The likelihood of one group, with the parameters that vary between groups integrated out.
//
// The integral starts from Laplace's approximation to each mode of the effects. Importance sampling
// from those is unbiased, as a sampler needs. Quadrature round them is smooth, as an optimiser
// needs. If the filter is approximate, a guided one may correct the sampling, at a few of the
// draws.
#pragma once

#include "math/normal_rule.h"
#include "target/effect_modes.h"

namespace nestedsmoother {

class EffectIntegrator {
 public:
  EffectIntegrator(const Model* model, const FilterSettings& settings, int workers);
  EffectIntegrator(const EffectIntegrator&) = delete;
  EffectIntegrator& operator=(const EffectIntegrator&) = delete;

  struct Task {
    ConstView parameters;  // a lane a column; the varying ones come last, and are ignored
    int lanes;
    FilterRun run;
    Draws draws;
    double variance;  // that a log-likelihood may have
    double* log_likelihoods;
    View drawn;          // if its data is not null, it gets a draw of the varying parameters
    ModeMemory* memory;  // for quadrature
  };
  void integrate(const Task& task, const Worker& worker);

 private:
  void apply_rule();
  void sample();
  void draw_round(int round, bool keeps_values);
  void add_draw(int lane, int draw);
  void add_point(int lane);
  void find_density(double* out, double widening);
  void scale_weights();
  double noise_of_round();
  void add_up();
  void keep_draw(int lane, int draw) const;
  void correct();
  // The first draw at which a lane's weights add up to this share of them all.
  int find_draw(int lane, double share) const;

  const Model* model_;
  int effects_;
  EffectPoints points_;
  EffectModes modes_;
  std::optional<NormalRule> rule_;
  std::optional<BatchFilter> guided_filter_;
  const Task* task_ = nullptr;
  const Worker* worker_ = nullptr;
  // These have a row for each draw, and a column for each lane.
  int draws_ = 0;
  Matrix log_weights_;
  Matrix weights_;     // as shares of each lane's largest
  Matrix own_shares_;  // the Gaussians' density over the proposal's
  Matrix log_likelihoods_;
  Matrix values_;       // with a row for each effect of each draw
  Matrix log_largest_;  // one row
  // Scratch, with a column for each point.
  Matrix normals_;
  Matrix falls_;  // of each mode's log density from its peak
  Matrix peaks_;  // its density there, times its share
  Matrix densities_;
  Matrix terms_;
  Weights weights_of_nodes_;
  Eigen::VectorXd point_;
};

}  // namespace nestedsmoother
