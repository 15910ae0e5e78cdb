// Densities, weights and mixtures.

NESTEDSMOOTHER_INLINE Vector log_peak(Vector root, double without_variance) {
  return root == 0 ? broadcast(without_variance) : -kHalfLogTwoPi - elementary::log(root);
}

// The sum of log_peak() over some roots. One logarithm of their product serves each lane in which
// that is far from overflow and underflow.
NESTEDSMOOTHER_INLINE Vector log_peaks(ConstView roots, int count, double without_variance) {
  if (count == 1) return log_peak(load(roots[0]), without_variance);
  Vector product = broadcast(1);
  Vector unusual{};
  for (int i = 0; i < count; ++i) {
    const Vector root = load(roots[i]);
    product *= root;
    unusual = root > 1e-70 ? unusual : broadcast(1);
    unusual = root < 1e70 ? unusual : broadcast(1);
  }
  const Vector together = -count * kHalfLogTwoPi - elementary::log(product);
  if (lane_sum(unusual) == 0) return together;
  Vector apart{};
  for (int i = 0; i < count; ++i) apart += log_peak(load(roots[i]), without_variance);
  return unusual == 0 ? together : apart;
}

inline void add_log_density(double* out, const GaussianDensity& shared_density) {
  constexpr int kRootsAtOnce = 4;
  const GaussianDensity density = shared_density;  // a local copy cannot alias the stores
  double shared_peak = 0;
  for (int first = 0; density.shared_roots && first < density.size; first += kWidth) {
    const int count = at_most(density.size - first, kWidth);
    Vector roots = broadcast(1);
    for (int i = 0; i < count; ++i) roots[i] = density.roots[first + i][0];
    const Vector peaks = log_peak(roots, density.without_variance);
    for (int i = 0; i < count; ++i) shared_peak += peaks[i];
  }
  for (int j = 0; j < density.members; j += kWidth) {
    const bool is_known = density.shared_roots || density.peaks != nullptr;
    Vector peak = density.peaks == nullptr ? broadcast(shared_peak) : load(density.peaks + j);
    for (int i = 0; !is_known && i < density.size; i += kRootsAtOnce) {
      peak += log_peaks(density.roots.at(i, j), at_most(density.size - i, kRootsAtOnce),
                        density.without_variance);
    }
    Vector square{};
    for (int i = 0; i < density.size; ++i) {
      const Vector whitened = load(density.whitened[i] + j);
      square += whitened * whitened;
    }
    store(out + j, load(out + j) + (peak - 0.5 * square));
  }
}

// The log factors of the lanes that count, and minus infinity for the others.
NESTEDSMOOTHER_INLINE Vector counted_factors(const double* weights, const double* log_factors) {
  const Vector none = broadcast(-elementary::kInfinity);
  const Vector factors = load(log_factors);
  const Vector finite = factors < elementary::kInfinity ? factors : none;
  return load(weights) > 0 ? finite : none;
}

inline double reweight(double* weights, const double* log_factors, double power, int count) {
  constexpr double kNone = -elementary::kInfinity;
  Vector highest = broadcast(kNone);
  for (int j = 0; j < count; j += kWidth) {
    const Vector factors = counted_factors(weights + j, log_factors + j);
    highest = factors > highest ? factors : highest;
  }
  double largest = kNone;
  for (int lane = 0; lane < kWidth; ++lane)
    largest = highest[lane] > largest ? highest[lane] : largest;
  if (largest == kNone) return kNone;
  Vector totals{};
  for (int j = 0; j < count; j += kWidth) {
    const Vector factors = counted_factors(weights + j, log_factors + j);
    const Vector scaled = factors > kNone ? power * (factors - largest) : factors;
    const Vector weight = load(weights + j) * elementary::exp_of_sum(scaled, Vector{});
    store(weights + j, weight);
    totals += weight;
  }
  const double total = lane_sum(totals);
  for (int j = 0; j < count; j += kWidth) store(weights + j, load(weights + j) / total);
  return power * largest + elementary::log(broadcast(total))[0];
}

inline void mix(double* mean, double* variance, const Mixture& shared_mixture) {
  const Mixture mixture = shared_mixture;
  for (int i = 0; i < mixture.rows; ++i) {
    const double* const means = mixture.means[i];
    const double origin = means[mixture.origin];
    Vector sum{};
    for (int j = 0; j < mixture.columns; j += kWidth) {
      const Vector weight = load(mixture.weights + j);
      sum += weight * (weight > 0 ? load(means + j) - origin : Vector{});
    }
    const double offset = lane_sum(sum);
    sum = Vector{};
    for (int j = 0; j < mixture.columns; j += kWidth) {
      const Vector weight = load(mixture.weights + j);
      const Vector gap = load(means + j) - origin - offset;
      Vector square = gap * gap;
      if (mixture.variances.data != nullptr) square += load(mixture.variances[i] + j);
      sum += weight * (weight > 0 ? square : Vector{});
    }
    mean[i] = origin + offset;
    variance[i] = lane_sum(sum);
  }
}
