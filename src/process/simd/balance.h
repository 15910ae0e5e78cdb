// The law that a Pair reaches on its line while all else is held. A place on the line is a number
// of forward firings. Neighbouring places are in detailed balance, which gives their weights.

class Balance {
 public:
  explicit Balance(ReactingMembers& members)
      : members_(&members),
        point_(members.take_states()),
        rows_(members.take_rows(members.network.rows)),
        sums_(members.take_rows(3 * members.network.rows)) {}

  // Newton's method finds the middle of the line through these states. A mean path needs no more.
  void find_centre(const Pair& pair, const Vector* from, Vector lanes) {
    constexpr int kMostSteps = 16;
    pair_ = &pair;
    from_ = from;
    members_->copy_states(point_, from);
    find_ends();
    const bool is_whole = members_->is_exact();
    centre = smaller(at_least(lowest_, 0), highest_);
    for (int steps = 0; steps < kMostSteps; ++steps) {
      const Flux next = flux_at(centre + 1.0);
      middle_ = flux_at(centre);
      const Vector net = middle_.forward - middle_.backward;
      const Vector decay = net - (next.forward - next.backward);
      const Vector step = where(is_positive(decay), net / decay);
      variance = where(is_positive(decay), 0.5 * (middle_.forward + middle_.backward) / decay);
      const Vector wanted =
          smaller(larger(centre + (is_whole ? rounded(step) : step), lowest_), highest_);
      const Vector room = is_whole ? at_least(0.25 * variance, 1) : 1e-8 * (1.0 + variance);
      lanes *= is_below(room, (wanted - centre) * (wanted - centre));
      if (!any(lanes) || steps + 1 == kMostSteps) break;
      centre = where(lanes, wanted, centre);
    }
  }
  // These two hold after that.
  const Vector* rows_at_centre() const { return rows_; }
  Vector is_empty() const { return is_below(highest_, lowest_); }

  // Finds the moments of the place, and of each row that reads the line.
  void survey(Vector lanes) {
    const int readers = length(pair_->readers);
    ReactingMembers::fill(sums_, 3 * readers, 0);
    Vector places{};
    Vector squares{};
    total_ = below_ = flux = Vector{};
    const auto add = [&](Vector place, Vector weight, Vector forward) {
      total_ += weight;
      below_ += place < 0 ? weight : Vector{};
      places += weight * place;
      squares += weight * place * place;
      flux += where(weight, weight * forward);
      for (int k = 0; k < readers; ++k) {
        const Vector value = where(weight, rows_[pair_->readers[k]]);
        sums_[3 * k] += weight * value;
        sums_[3 * k + 1] += weight * value * value;
        sums_[3 * k + 2] += weight * value * place;
      }
      return broadcast(1);
    };
    const Vector sd = elementary::sqrt(at_least(variance, 0));
    stride_ = where(lanes, at_least(elementary::floor(sd * (1 / kStridesInSd)), 1), broadcast(1));
    is_single_peaked = broadcast(1);
    add(Vector{}, broadcast(1), middle_.forward);
    for (const double direction : {1, -1}) walk(direction, lanes, add);
    const Vector scale = 1.0 / total_;
    for (int k = 0; k < 3 * readers; ++k) sums_[k] *= scale;
    flux *= scale;
    mean_ = places * scale;
    variance = at_least(squares * scale - mean_ * mean_, 0);
  }

  // The others hold after that.
  Vector mean_of(int reader) const { return sums_[3 * reader]; }
  // The sd of a reader's mean over a long span, times the root of that span. It has the sign of its
  // slope. Any part that is not linear in the place is taken to decay twice as fast.
  Vector noise_of(int reader) const {
    const Vector mean = mean_of(reader);
    const Vector cross = sums_[3 * reader + 2] - mean * mean_;
    const Vector both = at_least(sums_[3 * reader + 1] - mean * mean, 0) * variance + cross * cross;
    return where(is_positive(flux), elementary::with_sign_of(elementary::sqrt(both / flux), cross));
  }
  // The place with this normal quantile.
  Vector draw(Vector normal, Vector lanes) {
    const Vector is_wide = is_below(broadcast(1), stride_);
    Vector drawn = where(is_wide, rounded(mean_ + elementary::sqrt(variance) * normal));
    const Vector excess = normal_share(normal) * total_ - below_;
    for (const double direction : {1, -1}) {
      Vector left = direction > 0 ? excess - 1.0 : -excess;
      walk(direction, lanes * (1.0 - is_wide) * is_positive(left),
           [&](Vector place, Vector weight, Vector /*forward*/) {
             drawn = where(weight, place, drawn);
             left -= weight;
             return is_positive(left);
           });
    }
    return smaller(larger(centre + drawn, lowest_), highest_);
  }

  Vector centre{};
  Vector variance{};
  Vector flux{};              // the mean rate of firings each way
  Vector is_single_peaked{};  // as it must be if no rate rises in its own direction

 private:
  static constexpr double kStridesInSd = 2;

  struct Flux {
    Vector forward;
    Vector backward;
  };

  void find_ends() {
    lowest_ = broadcast(-elementary::kInfinity);
    highest_ = -lowest_;
    for (const auto [state, size] : pair_->line) {
      const Vector end = from_[state] * (-1 / size);
      if (size > 0) lowest_ = larger(lowest_, members_->is_exact() ? elementary::ceil(end) : end);
      if (size < 0)
        highest_ = smaller(highest_, members_->is_exact() ? elementary::floor(end) : end);
    }
  }

  Flux flux_at(Vector place) {
    for (const auto [state, size] : pair_->line) point_[state] = from_[state] + size * place;
    members_->find_rows(rows_, point_);
    Flux own{};
    for (const auto [row, sign] : pair_->rows)
      (sign > 0 ? own.forward : own.backward) += rows_[row];
    return own;
  }

  // Calls visit(place, weight, forward rate) from the centre outwards, for as long as that returns
  // one. A wide law is smooth, so the walk takes strides and interpolates the logs of the rates.
  template <typename Visit>
  void walk(double direction, Vector lanes, const Visit& visit) {
    constexpr int kMostStrides = 100;
    constexpr double kLeastWeight = 1e-6;
    const auto oriented = [&](Flux own) {
      return direction > 0 ? own : Flux{own.backward, own.forward};
    };
    Flux last = oriented(middle_);
    Vector place{};
    Vector weight = broadcast(1);
    for (int strides = 0; strides < kMostStrides; ++strides) {
      place += direction * stride_;
      lanes *= is_positive(last.forward) * (1.0 - is_below(centre + place, lowest_)) *
               (1.0 - is_below(highest_, centre + place));
      if (!any(lanes)) return;
      const Flux plain = flux_at(centre + place);
      const Flux own = oriented(plain);
      Vector ratio = last.forward / own.backward;
      if (any(stride_ - 1.0)) {
        const Vector later = own.forward / last.backward;
        const Vector logs =
            (stride_ + 1.0) * elementary::log(ratio) + (stride_ - 1.0) * elementary::log(later);
        ratio = where(stride_ - 1.0, where(is_positive(later), elementary::exp(0.5 * logs)), ratio);
      }
      const Vector rises = is_below(last.forward * (1 + kRoundingOfRate), own.forward) +
                           is_below(own.backward, last.backward * (1 - kRoundingOfRate));
      is_single_peaked =
          where(lanes * (rises + 1.0 - is_finite(ratio)), Vector{}, is_single_peaked);
      lanes *= is_finite(ratio);
      weight = where(lanes, weight * ratio);
      lanes *= visit(place, weight, plain.forward) * is_below(broadcast(kLeastWeight), weight);
      last = own;
    }
    is_single_peaked = where(lanes, Vector{}, is_single_peaked);
  }

  ReactingMembers* members_;
  Vector* point_;
  Vector* rows_;
  Vector*
      sums_;  // for each reader: of its values, their squares, and their products with the place
  const Pair* pair_ = nullptr;
  const Vector* from_ = nullptr;
  Vector lowest_{};
  Vector highest_{};
  Flux middle_{};
  Vector stride_{};
  Vector total_{};
  Vector below_{};  // the weight before the centre
  Vector mean_{};
};
