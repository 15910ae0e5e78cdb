// The second-order terms of a drift under a Gaussian. A Number is a double for one covariance, and
// a vector of lanes for a pack.

template <typename Number>
NESTEDSMOOTHER_INLINE Number read(const double* from) {
  Number value;
  __builtin_memcpy(&value, from, sizeof value);
  return value;
}

NESTEDSMOOTHER_INLINE void store(double* to, double value) { *to = value; }
NESTEDSMOOTHER_INLINE double root_of(double x) { return __builtin_sqrt(x); }
NESTEDSMOOTHER_INLINE Vector root_of(Vector x) { return elementary::sqrt(x); }
NESTEDSMOOTHER_INLINE double size_of(double x) { return __builtin_fabs(x); }
NESTEDSMOOTHER_INLINE Vector size_of(Vector x) { return elementary::magnitude(x); }

template <typename Number>
struct SecondOrderTerms {
  static constexpr int kCount = sizeof(Number) / sizeof(double);  // NOLINT: it may be one
  static constexpr bool kPacked = kCount > 1;
  static constexpr double kStep = 1e-2;  // of the finite differences, in sds

  SecondOrder task;

  NESTEDSMOOTHER_INLINE int width() const { return kPacked ? task.width : 1; }
  NESTEDSMOOTHER_INLINE const double* covariance(int i, int j) const {
    return kPacked ? task.covariance[static_cast<int>(triangle_index(i, j))]
                   : task.covariance[i] + j;
  }

  // H P is the change of the Jacobian along the columns of P.
  NESTEDSMOOTHER_INLINE void difference(int first, int directions) const {
    for (int k = 0; k < directions * width(); k += kWidth) {
      const Vector sd = load(task.sds[first] + k);
      const Vector reach = sd > 0 ? kStep / sd : Vector{};
      for (int i = 0; i < task.states; ++i) {
        const Vector centre = kPacked ? load(task.centre[i] + k) : broadcast(task.centre[i][0]);
        store(task.points[i] + k, centre + reach * load(covariance(i, first) + k));
      }
    }
    task.differentiate(task.context, directions);
    for (int k = task.product_start[first]; k < task.product_start[first + directions]; ++k) {
      const HessianProduct product = task.products[k];
      const double* const nearby = task.nearby[product.entry] + (product.column - first);
      for (int lane = 0; lane < width(); lane += kCount) {
        const Number change =
            read<Number>(nearby + lane) - read<Number>(task.at_centre[product.entry] + lane);
        store(task.values[product.place] + lane,
              change * read<Number>(task.sds[product.column] + lane) * (1 / kStep));
      }
    }
  }

  NESTEDSMOOTHER_INLINE void reduce(int lane) const {
    const Number zero{};
    // Rates at which the two orders change the states, each measured in its own sd.
    Number curved{};
    Number straight{};
    Number uncertain{};
    ConstView values = task.values.at(0, lane);
    for (int i = 0; i < task.outputs; ++i) {
      const int size = task.curved_counts[i];
      Number trace{};
      Number square{};
      Number linear{};
      for (int a = 0; a < size; ++a) {
        trace += read<Number>(values[a * size + a]);
        for (int b = 0; b < size; ++b) {
          square += read<Number>(values[a * size + b]) * read<Number>(values[b * size + a]);
        }
      }
      for (int a = task.row_start[i]; a < task.row_start[i + 1]; ++a) {
        linear += size_of(read<Number>(task.at_centre[task.entries[a]] + lane)) *
                  read<Number>(task.sds[task.columns[a]] + lane);
      }
      values = values.at(size * size, 0);
      const Number variance = square < 0 ? zero : square * 0.5;
      store(task.shifts[i] + lane, trace * 0.5);
      store(task.variances[i] + lane, variance);
      const Number sd = read<Number>(task.sds[task.first_state + i] + lane);
      const Number inverse = 1 / sd;
      curved += sd > 0 ? root_of(variance) * inverse : zero;
      straight += sd > 0 ? linear * inverse : zero;
      uncertain += sd > 0 ? zero + 1 : zero;
    }
    // A second order that rivals the first shows a Gaussian too wide for any expansion, and fades.
    constexpr double kLargestRatio = 0.2;
    const Number slowness = 1 / straight;
    const Number ratio = curved * slowness * (1 / kLargestRatio);
    const Number share = task.step / (1 + ratio * ratio * ratio * ratio);
    // The quadratic term is no white noise: it lasts until the linear part has turned the error.
    const Number turning = 2 * uncertain * slowness;
    const Number lasting = turning > task.step ? turning : zero + task.step;
    for (int i = 0; i < task.outputs; ++i) {
      double* const shift = task.shifts[i] + lane;
      double* const variance = task.variances[i] + lane;
      store(shift, share > 0 ? share * read<Number>(shift) : zero);
      store(variance, share > 0 ? share * lasting * read<Number>(variance) : zero);
    }
  }

  void run() const {
    for (int i = 0; i < task.states; ++i) {
      for (int lane = 0; lane < width(); lane += kCount) {
        store(task.sds[i] + lane, root_of(read<Number>(covariance(i, i) + lane)));
      }
    }
    constexpr int kAtOnce = kPacked ? 1 : kLanes;
    for (int first = 0; first < task.states; first += kAtOnce) {
      const int directions = at_most(kAtOnce, task.states - first);
      if (task.product_start[first] == task.product_start[first + directions]) continue;
      difference(first, directions);
    }
    for (int lane = 0; lane < width(); lane += kCount) reduce(lane);
  }
};

inline void second_order(const SecondOrder& task) {
  if (task.width == 1) return SecondOrderTerms<double>{task}.run();
  SecondOrderTerms<Vector>{task}.run();
}
