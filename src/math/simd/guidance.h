// The guided filter's work on each member.

// With `Fixed` directions, or with any number if that is zero.
template <int Fixed>
NESTEDSMOOTHER_INLINE void steer_lanes(const Steering guide, const SteeredMembers members,
                                       int lane) {
  const int count = Fixed > 0 ? Fixed : guide.directions;
  const auto entry = [&](const double* matrix, int index) {
    return load(matrix + index * kLanes + lane);
  };
  double held[4 * Fixed * kWidth + 1];
  const View work{Fixed > 0 ? held : members.scratch, kWidth};
  const View inverses = work;
  const View raw = work.at(count, 0);
  const View aims = work.at(2 * count, 0);
  const View steered = work.at(3 * count, 0);
  Vector log_volume{};
  for (int k = 0; k < count; ++k) {
    store(inverses[k], 1.0 / entry(guide.root, k * (count + 1)));
    log_volume += elementary::log(entry(guide.root, k * (count + 1)));
  }
  for (int j = lane; j < members.columns; j += kLanes) {
    for (int k = 0; k < count; ++k)
      store(raw[k], guide.basis == nullptr ? load(members.normals[k] + j) : Vector{});
    for (int s = 0; guide.basis != nullptr && s < guide.sources; ++s) {
      const Vector normal = load(members.normals[s] + j);
      NESTEDSMOOTHER_UNROLL
      for (int k = 0; k < count; ++k)
        store(raw[k], load(raw[k]) + entry(guide.basis, k * guide.sources + s) * normal);
    }
    for (int k = 0; k < count; ++k) {
      Vector aim = entry(guide.pull, k);
      for (int i = 0; guide.gain != nullptr && i < guide.states; ++i) {
        aim -= entry(guide.gain, k * guide.states + i) *
               (load(members.states[i] + j) - entry(guide.centre, i));
      }
      store(aims[k], aim);
    }
    const Vector is_plain = load(members.is_plain + j);
    Vector squares{};
    for (int k = count - 1; k >= 0; --k) {
      Vector aim = load(aims[k]);
      for (int l = k + 1; l < count; ++l)
        aim -= entry(guide.root, l * count + k) * load(steered[l]);
      const Vector own = load(raw[k]);
      const Vector draw = is_plain != 0 ? own : (own + aim) * load(inverses[k]);
      const Vector score = is_plain != 0 ? entry(guide.root, k * (count + 1)) * own - aim : own;
      squares += draw * draw - score * score;
      store(steered[k], draw);
      if (guide.basis == nullptr) store(members.normals[k] + j, draw);
      store(raw[k], draw - own);  // from here on, the change of each draw
    }
    for (int s = 0; guide.basis != nullptr && s < guide.sources; ++s) {
      Vector normal = load(members.normals[s] + j);
      NESTEDSMOOTHER_UNROLL
      for (int k = 0; k < count; ++k)
        normal += entry(guide.basis, k * guide.sources + s) * load(raw[k]);
      store(members.normals[s] + j, normal);
    }
    store(members.log_ratios + j, load(members.log_ratios + j) + log_volume + 0.5 * squares);
  }
}

inline void steer(const Steering& guide, const SteeredMembers& members) {
  for (int lane = 0; lane < kLanes; lane += kWidth) {
    if (guide.directions == 1) steer_lanes<1>(guide, members, lane);
    if (guide.directions == 2) steer_lanes<2>(guide, members, lane);
    if (guide.directions > 2) steer_lanes<0>(guide, members, lane);
  }
}

inline void divide_by_mixture(double* log_weights, const double* log_ratios, const double* shares,
                              int columns) {
  for (int j = 0; j < columns; j += kWidth) {
    const Vector share = load(shares + j);
    const Vector ratio = load(log_ratios + j);
    const Vector less = elementary::exp_of_sum(-elementary::magnitude(ratio), Vector{});
    const Vector mixed = ratio > 0 ? share * less + (1.0 - share) : share + (1.0 - share) * less;
    store(log_weights + j,
          load(log_weights + j) - (ratio > 0 ? ratio : Vector{}) - elementary::log(mixed));
  }
}

inline void lane_peaks(double* peaks, const double* logs, int columns) {
  for (int lane = 0; lane < kLanes; lane += kWidth) {
    Vector peak = broadcast(-elementary::kInfinity);
    for (int j = lane; j < columns; j += kLanes) {
      const Vector own = load(logs + j) < elementary::kInfinity ? load(logs + j) : peak;
      peak = own > peak ? own : peak;
    }
    store(peaks + lane, peak);
  }
}

inline void exponentiate(double* out, const double* logs, const double* peaks, double power,
                         int columns) {
  for (int j = 0; j < columns; j += kWidth) {
    const Vector gap = power * (load(logs + j) - load(peaks + j % kLanes));
    store(out + j, gap <= 0 ? elementary::exp_of_sum(gap, Vector{}) : Vector{});
  }
}

inline void add_logs(double* out, const double* values, int count) {
  for (int j = 0; j < count; j += kWidth)
    store(out + j, load(out + j) + elementary::log(load(values + j)));
}

inline void lane_products(double* sums, const double* weights, Centred first, Centred second,
                          int columns) {
  for (int lane = 0; lane < kLanes; lane += kWidth) {
    const auto offset = [&](Centred row, int j) {
      if (row.values == nullptr) return broadcast(1);
      return row.centres == nullptr ? load(row.values + j)
                                    : load(row.values + j) - load(row.centres + lane);
    };
    Vector sum{};
    for (int j = lane; j < columns; j += kLanes) {
      const Vector weight = load(weights + j);
      sum += weight > 0 ? weight * offset(first, j) * offset(second, j) : Vector{};
    }
    store(sums + lane, sum);
  }
}
