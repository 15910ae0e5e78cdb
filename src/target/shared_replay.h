// Replays candidates with the covariances of one central value of the parameters. With many states
// that takes a small part of the time, and R has checked that the likelihood is nearly the same.
#pragma once

#include "filter/shared_covariance.h"

namespace nestedsmoother {

class SharedReplay {
 public:
  // `filter` is the one that the candidates belong to.
  SharedReplay(const Model& model, StateFilter& filter, const std::vector<double>& centre);

  // As StateFilter::replay().
  void replay(const Particles& candidates, const Row& last, PaddedVector& earlier,
              const Worker& worker);

 private:
  StateFilter* candidates_filter_;
  // These hold the centre, and then a batch of candidates.
  std::unique_ptr<StateFilter> filter_;
  std::unique_ptr<FilterState> states_;
  Matrix parameters_;
  Outcomes outcomes_;
};

}  // namespace nestedsmoother
