// The two ends of an unscented transform. With one covariance, directions lie along rows in the
// factor and along lanes in a model's batch, so both ends transpose, and the centre and the total
// curvature must be contiguous.

inline void spread_points(const SpreadPoints& shared_task) {
  const SpreadPoints task = shared_task;  // a local copy cannot alias the stores
  for (int i = 0; i < task.variables; i += kWidth) {
    const int count = task.variables - i < kWidth ? task.variables - i : kWidth;
    for (int k = 0; k < task.directions; k += kWidth) {
      Vector tile[kWidth];
      load_tile(tile, task.factor.at(task.first + k, i));
      transpose_tile(tile);
      NESTEDSMOOTHER_UNROLL
      for (int v = 0; v < kWidth; ++v) {
        if (v >= count) break;
        store(task.above[i + v] + k, task.centre[i + v][0] + task.reach * tile[v]);
        store(task.below[i + v] + k, task.centre[i + v][0] - task.reach * tile[v]);
      }
    }
  }
}

inline void reduce_points(const ReducePoints& shared_task) {
  const ReducePoints task = shared_task;
  for (int i = 0; i < task.outputs; i += kWidth) {
    const Vector twice_centre = 2.0 * load(task.at_centre[i]);
    Vector total = load(task.total_curvature[i]);
    for (int k = 0; k < task.directions; k += kWidth) {
      Vector above[kWidth];
      Vector below[kWidth];
      load_tile(above, task.above.at(i, k));
      load_tile(below, task.below.at(i, k));
      transpose_tile(above);
      transpose_tile(below);
      NESTEDSMOOTHER_UNROLL
      for (int v = 0; v < kWidth; ++v) {
        if (k + v >= task.directions) break;
        double* const slope = task.slope[task.first + k + v] + i;
        store(slope, load(slope) + task.scale * (above[v] - below[v]));
        const Vector curvature = task.scale * (above[v] + below[v] - twice_centre);
        store(task.curvature[task.first + k + v] + i, curvature);
        total += curvature;
      }
    }
    store(task.total_curvature[i], total);
  }
}

// With a pack nothing transposes. The factor is lower triangular, so a variable that comes before
// the last batch's directions already stands at the centre.
template <bool Narrow>
void pack_spread_points(const PackLayout& shared_pack, const SpreadPoints& shared_task) {
  const PackLayout pack = own_layout<Narrow>(shared_pack);
  const SpreadPoints task = shared_task;
  for (int i = task.first < kLanes ? 0 : task.first - kLanes; i < task.variables; ++i) {
    for (int k = 0; k < task.directions; ++k) {
      const double* const factor = task.factor[i] + (task.first + k) * pack.pitch;
      for (int lane = 0; lane < pack.width; lane += kWidth) {
        const Vector centre = load(task.centre[i] + lane);
        const Vector offset = task.reach * load(factor + lane);
        store(task.above[i] + k * pack.width + lane, centre + offset);
        store(task.below[i] + k * pack.width + lane, centre - offset);
      }
    }
  }
}

template <bool Narrow>
void pack_reduce_points(const PackLayout& shared_pack, const ReducePoints& shared_task) {
  const PackLayout pack = own_layout<Narrow>(shared_pack);
  const ReducePoints task = shared_task;
  for (int i = 0; i < task.outputs; ++i) {
    if (task.depths[i] <= task.first) continue;
    for (int lane = 0; lane < pack.width; lane += kWidth) {
      const Vector twice_centre = 2.0 * load(task.at_centre[i] + lane);
      Vector total = load(task.total_curvature[i] + lane);
      for (int k = 0; k < task.directions; ++k) {
        const Vector up = load(task.above[i] + k * pack.width + lane);
        const Vector down = load(task.below[i] + k * pack.width + lane);
        const std::ptrdiff_t at = (task.first + k) * pack.pitch + lane;
        store(task.slope[i] + at, load(task.slope[i] + at) + task.scale * (up - down));
        const Vector curvature = task.scale * (up + down - twice_centre);
        store(task.curvature[i] + at, curvature);
        total += curvature;
      }
      store(task.total_curvature[i] + lane, total);
    }
  }
}
