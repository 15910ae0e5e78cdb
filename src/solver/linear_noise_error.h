// The errors of a step of LinearNoiseScheme, other than those in the slow part of its drift.
#pragma once

#include "solver/trial.h"

namespace nestedsmoother {

class LinearNoiseError {
 public:
  explicit LinearNoiseError(Solver& solver);

  // Below this length, a step is no cheaper than resolving the fast states.
  double shortest_step(ConstView states, int members, Moment moment);
  // Comes straight after the scheme's try_step() for these members, and keeps what that has left.
  // Returns whether the step needs more tails.
  bool measure_tails(const Trial& trial);
  // The two below come after that. This takes off errors of the drift what the noise would drown.
  void discount(Matrix& errors) const;
  // Says whether the step is curved.
  double measure(const Trial& trial);

 private:
  // The variance that some loads add up to, and a change of the states by about its root.
  struct Scatter {
    Matrix variances;
    Matrix offsets;

    void reset(int rows, int members);
    void add(const Matrix& load);
    void finish();
  };

  bool has_reactions() const { return !model_->flows.empty() || !model_->curved_flows.empty(); }
  void measure_fast_drift(const Trial& trial);
  void probe_drift(const Trial& trial, double most);
  bool measure_curvature(const Trial& trial);
  void measure_noise_curvature(const Trial& trial);
  void measure_edges(const Trial& trial);
  double compare_kicks(const Trial& trial, double share);
  void place_probe(const Trial& trial, ConstView offsets, double reach);

  Solver* solver_;
  const Model* model_;
  int size_;
  Fluctuations* fluctuations_ = nullptr;  // made with the first trial, as most models have none
  std::vector<bool> has_own_noise_;
  std::vector<bool> is_reaction_;  // for each output of the diffusion
  Scatter slow_;
  Scatter fast_;
  // Scratch.
  Matrix load_;
  Matrix missed_;
  Matrix passed_on_;
  Matrix room_;
  Matrix clearances_;
  Matrix probe_;
  Matrix values_[3];
};

}  // namespace nestedsmoother
