// The two ends of an unscented transform. Directions lie along rows in a factor and along lanes in
// a model's batch, so both ends transpose.

inline void spread_points(const SpreadPoints& shared_task) {
  const SpreadPoints task = shared_task;  // a local copy cannot alias the stores
  for (int i = 0; i < task.variables; i += kWidth) {
    const int count = task.variables - i < kWidth ? task.variables - i : kWidth;
    for (int k = 0; k < task.directions; k += kWidth) {
      Vector tile[kWidth];
      load_tile(tile, task.factor.at(k, i));
      transpose_tile(tile);
      NESTEDSMOOTHER_UNROLL
      for (int v = 0; v < kWidth; ++v) {
        if (v >= count) break;
        store(task.above[i + v] + k, task.centre[i + v] + task.reach * tile[v]);
        store(task.below[i + v] + k, task.centre[i + v] - task.reach * tile[v]);
      }
    }
  }
}

inline void reduce_points(const ReducePoints& shared_task) {
  const ReducePoints task = shared_task;
  for (int i = 0; i < task.outputs; i += kWidth) {
    const Vector twice_centre = 2.0 * load(task.at_centre + i);
    Vector total = load(task.total_curvature + i);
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
        double* const slope = task.slope[k + v] + i;
        store(slope, load(slope) + task.scale * (above[v] - below[v]));
        const Vector curvature = task.scale * (above[v] + below[v] - twice_centre);
        store(task.curvature[k + v] + i, curvature);
        total += curvature;
      }
    }
    store(task.total_curvature + i, total);
  }
}

// With packs nothing transposes. The factor is lower triangular, so variables before the
// directions of the batch before this one already stand at the centre.
inline void lane_spread_points(const LanePoints& shared_task, int variables) {
  const LanePoints task = shared_task;
  const int below = task.directions * kLanes;
  const int begin = task.first < 2 * kLanes ? 0 : task.first - kLanes;
  for (int i = begin; i < variables; ++i) {
    for (int k = 0; k < below; k += kWidth) {
      const Vector centre = load(task.centre + i * kLanes + k % kLanes);
      const Vector offset = task.reach * load(task.factor[i] + task.first * kLanes + k);
      store(task.points[i] + k, centre + offset);
      store(task.points[i] + below + k, centre - offset);
    }
  }
}

inline void lane_reduce_points(const LaneReduction& shared_task, const int* depths, int outputs) {
  const LaneReduction task = shared_task;
  const int below = task.directions * kLanes;
  for (int i = 0; i < outputs; ++i) {
    if (depths[i] <= task.first) continue;
    for (int lane = 0; lane < kLanes; lane += kWidth) {
      const Vector twice_centre = 2.0 * load(task.at_centre + i * kLanes + lane);
      Vector total = load(task.total_curvature + i * kLanes + lane);
      for (int k = lane; k < below; k += kLanes) {
        const Vector up = load(task.values[i] + k);
        const Vector down = load(task.values[i] + below + k);
        double* const slope = task.slope[i] + task.first * kLanes + k;
        store(slope, load(slope) + task.scale * (up - down));
        const Vector curvature = task.scale * (up + down - twice_centre);
        store(task.curvature[i] + task.first * kLanes + k, curvature);
        total += curvature;
      }
      store(task.total_curvature + i * kLanes + lane, total);
    }
  }
}
