// The search for the highest maximum. Climbs start from the best of some draws from the priors,
// and their number doubles until the highest has been reached often. Each parameter is then scanned
// over its prior, with the others at that maximum, for a peak that was too narrow to be drawn.
#pragma once

#include "infer/climb.h"

namespace nestedsmoother {

struct Maximum {
  Summit summit;
  int climbs;  // that ended there
};

struct SearchResult {
  std::vector<Maximum> maxima;  // the highest first; empty if the model failed everywhere
  int climbs = 0;
};

// The `hints` are further starts, a column each.
SearchResult search_maxima(Landscape& landscape, const Eigen::MatrixXd& hints, const Draws& draws,
                           const Worker& worker);

}  // namespace nestedsmoother
