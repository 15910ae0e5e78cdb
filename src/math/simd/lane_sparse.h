// Products of sparse maps with symmetric matrices of packs.

constexpr int kStripStep = kLaneStrip * kLanes;

// Narrow vectors go in pairs, which use more of each cache line and share their indices.
constexpr int kParts = kWidth < kLanes ? 2 : 1;

using Parts = Vector[kParts];

NESTEDSMOOTHER_INLINE void load_parts(Parts& parts, const double* from) {
  NESTEDSMOOTHER_UNROLL
  for (int part = 0; part < kParts; ++part) parts[part] = load(from + part * kWidth);
}

NESTEDSMOOTHER_INLINE void store_parts(double* to, const Parts& parts) {
  NESTEDSMOOTHER_UNROLL
  for (int part = 0; part < kParts; ++part) store(to + part * kWidth, parts[part]);
}

NESTEDSMOOTHER_INLINE void add_parts(Parts& sum, const Parts& weight, const double* from) {
  NESTEDSMOOTHER_UNROLL
  for (int part = 0; part < kParts; ++part) sum[part] += weight[part] * load(from + part * kWidth);
}

// Adds Terms entries of a row of the map, times `in`, to that row of the strip.
template <int Terms, bool Add>
NESTEDSMOOTHER_INLINE void gather_terms(double* strip, const LaneSparse& map, int entry,
                                        const double* in, int used, int lane) {
  const int* offsets[Terms + 1];
  Parts weight[Terms + 1];
  NESTEDSMOOTHER_UNROLL
  for (int k = 0; k < Terms; ++k) {
    offsets[k] = map.offsets + std::ptrdiff_t{map.column[entry + k]} * map.columns;
    load_parts(weight[k], map.value + (entry + k) * kLanes + lane);
  }
  for (int place = 0; place < used; ++place) {
    const std::ptrdiff_t column = map.columns_by_first_use[place];
    double* const to = strip + column * kStripStep;
    Parts sum = {};
    if (Add) load_parts(sum, to);
    NESTEDSMOOTHER_UNROLL
    for (int k = 0; k < Terms; ++k) add_parts(sum, weight[k], in + offsets[k][column]);
    store_parts(to, sum);
  }
}

template <int Terms = kMostTerms>
NESTEDSMOOTHER_INLINE void gather_first_terms(int count, double* strip, const LaneSparse& map,
                                              int entry, const double* in, int used, int lane) {
  if (count == Terms) {
    gather_terms<Terms, false>(strip, map, entry, in, used, lane);
  } else if constexpr (Terms > 0) {
    gather_first_terms<Terms - 1>(count, strip, map, entry, in, used, lane);
  }
}

// Column `column` of strip * map', for the rows of the strip from `row`.
template <bool Edge>
NESTEDSMOOTHER_INLINE void finish_column(double* const (&to)[kLaneStrip], const LaneSparse& map,
                                         const double* strip, int row, int column, int lane) {
  Parts sum[kLaneStrip] = {};
  for (std::ptrdiff_t entry = map.row_start[column]; entry < map.row_start[column + 1]; ++entry) {
    Parts weight;
    load_parts(weight, map.value + entry * kLanes + lane);
    const double* const from = strip + std::ptrdiff_t{map.column[entry]} * kStripStep;
    NESTEDSMOOTHER_UNROLL
    for (int i = 0; i < kLaneStrip; ++i) add_parts(sum[i], weight, from + i * kLanes);
  }
  NESTEDSMOOTHER_UNROLL
  for (int i = 0; i < kLaneStrip; ++i) {
    if (!Edge || (column <= row + i && row + i < map.rows))
      store_parts(to[i] + column * kLanes, sum[i]);
  }
}

inline void congruence_strip(double* out, const LaneSparse& shared_map, const double* in,
                             double* strip, int row, int lane) {
  const LaneSparse map = shared_map;  // a local copy cannot alias the stores
  const int end = at_most(row + kLaneStrip, map.rows);
  double* to[kLaneStrip] = {};
  for (int i = row; i < end; ++i) {
    to[i - row] = out + pack_offset(i, 0);
    const int start = map.row_start[i];
    const int terms = map.row_start[i + 1] - start;
    const int count = terms <= kMostTerms ? terms : terms % kMostTerms;
    double* const own = strip + (i - row) * kLanes;
    gather_first_terms(count, own, map, start, in, map.columns_used[i], lane);
    for (int entry = start + count; entry < start + terms; entry += kMostTerms) {
      gather_terms<kMostTerms, true>(own, map, entry, in, map.columns_used[i], lane);
    }
  }
  const int whole = end - row == kLaneStrip ? row + 1 : 0;
  for (int j = 0; j < whole; ++j) finish_column<false>(to, map, strip, row, j, lane);
  for (int j = whole; j < end; ++j) finish_column<true>(to, map, strip, row, j, lane);
}

inline void lane_congruence(double* out, const LaneSparse& map, const double* in, double* scratch) {
  for (int row = 0; row < map.rows; row += kLaneStrip) {
    for (int lane = 0; lane < kLanes; lane += kParts * kWidth) {
      congruence_strip(out + lane, map, in + lane, scratch + lane, row, lane);
    }
  }
}

inline void project_series(const LaneProjection& task, const LaneSparse& map, int place, int lane) {
  const int series = task.first + place;
  const View cross = task.panel.at(task.count, place * kLanes + lane);
  Vector residual = load(task.residual + series * kLanes + lane);
  for (int i = 0; i < map.columns; ++i) store(cross[i], Vector{});
  for (int entry = map.row_start[series]; entry < map.row_start[series + 1]; ++entry) {
    const Vector weight = load(map.value + entry * kLanes + lane);
    const int* const offsets = map.offsets + std::ptrdiff_t{map.column[entry]} * map.columns;
    const double* const from = task.covariance + lane;
    for (int i = 0; i < map.columns; ++i) {
      store(cross[i], load(cross[i]) + weight * load(from + offsets[i]));
    }
    residual -= weight * load(task.shift + map.column[entry] * kLanes + lane);
  }
  store(cross[map.columns], residual);
  for (int other = place; other < task.count; ++other) {
    Vector sum = broadcast(other == place ? task.noise[series] : 0.0);
    const int* const start = map.row_start + task.first + other;
    for (int entry = start[0]; entry < start[1]; ++entry) {
      sum += load(map.value + entry * kLanes + lane) * load(cross[map.column[entry]]);
    }
    store(task.panel[other] + place * kLanes + lane, sum);
  }
}

inline void lane_project(const LaneProjection& shared_task, const LaneSparse& shared_map) {
  const LaneProjection task = shared_task;
  const LaneSparse map = shared_map;
  for (int place = 0; place < task.count; ++place) {
    for (int lane = 0; lane < kLanes; lane += kWidth) project_series(task, map, place, lane);
  }
}
