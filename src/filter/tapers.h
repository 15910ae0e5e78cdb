// For each series, the states and the signals that it may update, with weights that fall to zero
// one coupling beyond the radius (Gaspari and Cohn 1999, doi:10.1002/qj.49712555417).
#pragma once

#include <vector>

#include "model/model.h"

namespace nestedsmoother {

class Tapers {
 public:
  Tapers(const Model& model, int radius);

  const std::vector<TaperedRow>& states(int series) const { return states_[series]; }
  // Only those that a later series may read. A signal has the mean weight of its states.
  const std::vector<TaperedRow>& signals(int series) const { return signals_[series]; }

 private:
  std::vector<std::vector<TaperedRow>> states_;
  std::vector<std::vector<TaperedRow>> signals_;
};

}  // namespace nestedsmoother
