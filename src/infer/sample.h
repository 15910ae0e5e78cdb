// A weighted sample of the parameters: a plain value, which a fit stores and resumes from.
#pragma once

#include <array>
#include <vector>

#include "filter/filter_state.h"
#include "model/marginal.h"

namespace nestedsmoother {

// What the SMC sampler carries from one row or group to the next, beside the particles.
struct SamplerState {
  double log_evidence = 0;
  double evidence_variance = 0;
  // The share of the weights' effective size that is left once copies count as one.
  double diversity = 1;
  double step = 0.5;          // of local moves, in sds of the proposal
  double components = 1;      // of the last proposal
  double splitting_gain = 0;  // see Proposal
  double discoveries = 0;     // how often a draw has found a mode that no particle held
  double searched = 4;        // the rows at the last search for other modes

  // In the order in which they are saved.
  template <typename Self>
  static auto fields(Self& self) {
    return std::array{&self.log_evidence, &self.evidence_variance, &self.diversity,
                      &self.step,         &self.components,        &self.splitting_gain,
                      &self.discoveries,  &self.searched};
  }
};

// A particle has a column.
struct Sample {
  Sample() = default;
  Sample(int particles, int parameter_count)
      : parameters(parameter_count, particles),
        probits(parameters),
        log_likelihoods(particles),
        weights(particles) {}

  Matrix parameters;
  Matrix probits;                // of the parameters under the prior; jitter lets them go stale
  PaddedVector log_likelihoods;  // of all the data so far, under the SMC sampler
  Weights weights;
  SamplerState sampler;

  int size() const { return weights.size(); }

  void draw_probits(std::uint64_t seed) {
    Draws{seed}.normals(Purpose::kPrior, probits, probits.rows(), size());
  }
  void set_parameters(const std::vector<Marginal>& priors) {
    find_parameters(parameters, priors, probits, size());
  }
  // See FilterState::copy(). The weights stay.
  void copy(const std::vector<int>& sources, const Sample& from) {
    for (int slot = 0; slot < size(); ++slot) {
      const int source = sources[slot];
      if (source == FilterState::kKept) continue;
      copy_block(parameters.at(0, slot), from.parameters.at(0, source), parameters.rows(), 1);
      copy_block(probits.at(0, slot), from.probits.at(0, source), probits.rows(), 1);
      log_likelihoods[slot] = from.log_likelihoods[source];
    }
  }
};

}  // namespace nestedsmoother
