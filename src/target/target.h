// The likelihood as a function of the parameters, which is all that the sampler knows of a model
// and its data.
#pragma once

#include <vector>

#include "math/weights.h"
#include "math/worker.h"

namespace nestedsmoother {

// A number for each particle, which is kImpossible where the model fails.
struct LogLikelihoods {
  explicit LogLikelihoods(int count) : earlier(count), newest(count) {}

  PaddedVector earlier;  // of the data that were taken in before
  PaddedVector newest;   // of the row or the group that is being taken in
};

class Target {
 public:
  virtual ~Target() = default;

  // Whether each evaluation has the noise of a particle filter.
  virtual bool is_noisy() const = 0;
  // The candidates have a column each. No two calls get the same `draws`.
  virtual void evaluate(const Matrix& candidates, const Draws& draws, LogLikelihoods& out,
                        const Worker& worker) = 0;

  // A target may keep a filter for each particle, which must then follow it. Each slot takes that
  // of one of the last candidates, or of another particle. See FilterState::copy().
  virtual void copy_candidates(const std::vector<int>& /*sources*/, const Worker& /*worker*/) {}
  virtual void copy_particles(const std::vector<int>& /*sources*/, const Worker& /*worker*/) {}
};

}  // namespace nestedsmoother
