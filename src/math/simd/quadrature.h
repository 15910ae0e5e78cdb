// See NodeGrid.

NESTEDSMOOTHER_INLINE Vector larger(Vector a, Vector b) { return a > b ? a : b; }

// exp(asinh(x)).
NESTEDSMOOTHER_INLINE Vector growth_at(Vector x) {
  const Vector growth = elementary::magnitude(x) + elementary::sqrt(x * x + 1.0);
  return x < 0 ? 1.0 / growth : growth;
}

inline void place_nodes(const NodeGrid& shared) {
  const NodeGrid task = shared;  // a local copy cannot alias the stores
  for (int j = 0; j < task.lanes; j += kWidth) {
    const Vector centre = load(task.grid[kGridCentre] + j);
    const Vector scale = load(task.grid[kGridScale] + j);
    Vector up = growth_at((load(task.grid[kGridLow] + j) - centre) / scale);
    Vector down = 1.0 / up;
    const Vector last = growth_at((load(task.grid[kGridHigh] + j) - centre) / scale);
    const Vector spacing = elementary::log(last * down) * (1.0 / (kNodes - 1));
    const Vector rise = elementary::exp(spacing);
    const Vector fall = 1.0 / rise;
    for (int k = 0; k < kNodes; ++k, up *= rise, down *= fall) {
      store(task.nodes[k] + j, centre + 0.5 * scale * (up - down));
      store(task.widths[k] + j, 0.5 * scale * spacing * (up + down));
    }
  }
}

// One vector of lanes of a NodeGrid. Its logarithms are measured from their largest.
struct WeighedNodes {
  Vector nodes[kNodes];
  Vector logs[kNodes];
  Vector masses[kNodes];
  Vector total{};

  NESTEDSMOOTHER_INLINE WeighedNodes(const NodeGrid& task, int j) {
    const Vector none = broadcast(-elementary::kInfinity);
    Vector peak = none;
    for (int k = 0; k < kNodes; ++k) {
      nodes[k] = load(task.nodes[k] + j);
      logs[k] = larger(load(task.log_likelihoods[k] + j) - 0.5 * nodes[k] * nodes[k], none);
      peak = larger(logs[k], peak);
    }
    Vector mean{};
    for (int k = 0; k < kNodes; ++k) {
      logs[k] = peak > none ? logs[k] - peak : Vector{};
      masses[k] = load(task.widths[k] + j) * elementary::exp_of_sum(logs[k], Vector{});
      total += masses[k];
      mean += masses[k] * nodes[k];
    }
    mean /= total;
    Vector variance{};
    for (int k = 0; k < kNodes; ++k) variance += masses[k] * (nodes[k] - mean) * (nodes[k] - mean);
    store(task.moments[kLogMass] + j, peak + elementary::log(total) - kHalfLogTwoPi);
    store(task.moments[kTiltedMean] + j, peak > none ? mean : Vector{});
    store(task.moments[kTiltedVariance] + j, peak > none ? variance / total : broadcast(1));
  }
};

// Writes the moments. Where the nodes are too coarse or stop short, it moves the grid, and returns
// true. The other lanes keep theirs, so no lane's result depends on another's.
inline bool weigh_nodes(const NodeGrid& shared) {
  // An interval is too coarse if its share of the mass times the fall of the log density across it
  // exceeds this. A normal density passes with nodes three quarters of an sd apart.
  constexpr double kRoughest = 0.25;
  constexpr double kSteepest = 10;
  constexpr double kLowestAtEnd = -10;
  constexpr double kNegligible = -23;
  constexpr double kFarthest = 1e4;  // in sds
  const NodeGrid task = shared;
  bool moved = false;
  for (int j = 0; j < task.lanes; j += kWidth) {
    const WeighedNodes own(task, j);
    constexpr int kLast = kNodes - 1;
    Vector roughest{};
    Vector centre = own.nodes[kLast / 2];
    Vector scale = own.nodes[kLast] - own.nodes[0];
    Vector low = own.nodes[0];
    Vector high = own.nodes[kLast];
    for (int k = 0; k < kLast; ++k) {
      const Vector fall = elementary::magnitude(own.logs[k + 1] - own.logs[k]);
      const Vector roughness = larger(own.masses[k], own.masses[k + 1]) *
                               (fall < kSteepest ? fall : broadcast(kSteepest));
      centre = roughness > roughest ? 0.5 * (own.nodes[k] + own.nodes[k + 1]) : centre;
      scale = roughness > roughest ? own.nodes[k + 1] - own.nodes[k] : scale;
      roughest = larger(roughness, roughest);
      high = own.logs[k] > kNegligible ? own.nodes[k + 1] : high;
      low = own.logs[kLast - k] > kNegligible ? own.nodes[kLast - k - 1] : low;
    }
    const Vector span = own.nodes[kLast] - own.nodes[0];
    const Vector reach = span < kFarthest ? 2.0 * span : Vector{};
    const Vector before = own.logs[0] > kLowestAtEnd ? reach : Vector{};
    const Vector after = own.logs[kLast] > kLowestAtEnd ? reach : Vector{};
    low = own.logs[0] > kNegligible ? own.nodes[0] - before : low;
    high = own.logs[kLast] > kNegligible ? own.nodes[kLast] + after : high;
    const Vector moves = roughest > kRoughest * own.total ? span : before + after;
    const Vector grid[kGridRows] = {centre, before + after > 0 ? span : scale, low, high};
    for (int row = 0; row < kGridRows; ++row) {
      store(task.grid[row] + j, moves > 0 ? grid[row] : load(task.grid[row] + j));
    }
    for (int lane = 0; lane < at_most(kWidth, task.lanes - j); ++lane) moved |= moves[lane] > 0;
  }
  return moved;
}
