#include "fast/lane_update.h"

#include "fast/covariances.h"
#include "math/gaussian.h"

namespace nestedsmoother {

LaneUpdate::LaneUpdate(int series, int gaussian_size, const std::vector<LaneMap::Term>& terms)
    : map_(series, gaussian_size, terms),
      variances_(series),
      residuals_(series, kLanes),
      shift_(gaussian_size, kLanes),
      panel_(kSeriesAtOnce + gaussian_size + 1, kSeriesAtOnce * kLanes) {}

void LaneUpdate::apply(View members, int count, double* packs, const Matrix& jacobian,
                       double* log_densities) {
  const LaneKernels& run = kernels().lanes;
  const int size = shift_.rows();
  map_.fill(jacobian, 1.0, 0, jacobian.rows());
  shift_.fill(0);
  for (int first = 0; first < residuals_.rows(); first += kSeriesAtOnce) {
    const int depth = std::min(kSeriesAtOnce, residuals_.rows() - first);
    run.project({panel_, packs, variances(), residuals_[0], shift_[0], first, depth}, map_.view());
    run.factor(panel_, depth + size + 1, depth);
    const double* const whitened = panel_[depth + size];
    run.add_product(shift_, panel_.at(depth, 0), whitened, size, depth, false);
    downdate_packs(packs, packs, panel_.at(depth, 0), size, depth);
    for (int lane = 0; lane < count && log_densities != nullptr; ++lane) {
      // This stride makes a lane's diagonal look like that of a plain matrix.
      const ConstView diagonal{panel_[0] + lane, panel_[1] - panel_[0] + kLanes - 1};
      log_densities[lane] +=
          log_peak_density(diagonal, depth) - 0.5 * column_square({whitened + lane, kLanes}, depth);
    }
  }
  kernels().combine(members, 1, shift_, 1.0, nullptr, size, count);
}

}  // namespace nestedsmoother
