// Takes members through a span in which the drifts act and the plentiful reactions fire many times.
// The other reactions stay exact: the first of them to fire ends the leap (Cao, Gillespie and
// Petzold 2006, doi:10.1063/1.2159468).
//
// Kutta's rule of third order gives the mean path, and the integral of each row along it. The
// firings are drawn in two halves, of which the second answers to the noise of the first. That
// makes their variance right to second order (Anderson and Koyama 2012, doi:10.1137/110849699).

class Leaper {
 public:
  Leaper(ReactingMembers& members, Averager& averager, Points& points)
      : members_(&members),
        network_(&members.network),
        averager_(&averager),
        points_(&points),
        moving_(network_->moving_rows),
        accuracy_(members.task.run == ReactionRun::kForecast ? kForecastAccuracy
                                                             : members.task.accuracy),
        change_(members.is_exact() ? 1.5 * std::sqrt(accuracy_) : kMeanChange),
        proposed_(members.left) {}

  // Chooses the rows that leap and the span. Returns the lanes in which a leap pays or is needed.
  Vector plan() {
    constexpr double kFiringsInLeap = 12;  // that cost about as much
    const Vector is_moving = is_positive(members_->left);
    for (int k = 0; k < moving_; ++k) leaps_[k] = is_moving * (1.0 - averager_->is_averaged(k));
    find_sizes();
    if (!members_->is_exact()) {
      find_span();
      return is_moving;
    }
    for (int k = 0; k < length(network_->changes); ++k) {
      const Change& change = network_->changes[k];
      if (change.row >= network_->reactions) continue;
      const Vector needed = (3 / change_) * elementary::magnitude(members_->amounts[k]);
      leaps_[change.row] *=
          change.output == Change::kNone ? 1.0 - is_below(sizes_[change.state], needed) : Vector{};
    }
    Vector rate{};
    for (int k = 0; k < network_->reactions; ++k) rate += leaps_[k] * members_->rows[k];
    const Vector least = broadcast(kFiringsInLeap + 2 * network_->reactions);
    if (network_->rests && !any(is_below(least, rate * members_->left))) return Vector{};
    find_span();
    const Vector pays = is_below(least, rate * span_);
    if (network_->rests) return pays;
    for (int k = 0; k < network_->reactions; ++k) leaps_[k] *= pays;
    find_span();
    return is_moving;
  }

  // Returns the reaction that must fire next in each lane, or -1.
  Vector leap(Vector lanes) {
    for (int k = 0; k < moving_; ++k) leaps_[k] *= lanes;
    span_ = where(lanes, span_);
    follow_mean_path(lanes);
    Vector share = broadcast(1);
    const Vector fired = members_->is_exact() ? find_first_firing(share, lanes) : broadcast(-1);
    const Vector taken = span_ * share;
    Vector has_firings{};
    for (int k = 0; k < network_->reactions; ++k) has_firings += leaps_[k];
    const bool has_halves = any(has_firings) && members_->task.run != ReactionRun::kForecast;
    for (int k = 0; k < moving_; ++k) later_[k] = where(lanes, extent(k, share));
    for (int k = 0; members_->is_exact() && k < network_->reactions; ++k)
      points_->pass(k, where(leaps_[k], Vector{}, at_least(later_[k], 0)));
    if (has_halves) take_first_half(share, is_positive(has_firings));
    take(later_);
    members_->left = where(is_below(taken, averager_->time_ahead()), members_->left - taken,
                           members_->left - averager_->time_ahead());
    return fired;
  }

 private:
  // How far each state is from changing some rate by as much as its own size.
  void find_sizes() {
    ReactingMembers::fill(sizes_, network_->states + 1, elementary::kInfinity);
    for (const int i : network_->read_states)
      sizes_[i] = elementary::magnitude(members_->states[i]);
    for (int k = 0; k < length(network_->pattern); ++k) {
      const auto [row, state] = network_->pattern[k];
      if (row >= network_->reactions && row < moving_) continue;
      const Vector size = elementary::magnitude(members_->rows[row] / members_->slopes[k]);
      sizes_[state] =
          where(averager_->is_averaged(row), sizes_[state], smaller(sizes_[state], size));
    }
  }

  // No state may change by more than a share of its size, or lose more than that of its memory.
  void find_span() {
    ReactingMembers::fill(drifts_, network_->states, 0);
    ReactingMembers::fill(variances_, network_->states, 0);
    ReactingMembers::fill(paces_, network_->states, 0);
    for (int k = 0; k < length(network_->changes); ++k) {
      const Change& change = network_->changes[k];
      if (change.row >= network_->reactions) continue;
      const Vector drift =
          where(leaps_[change.row], members_->amounts[k] * members_->rows[change.row]);
      drifts_[change.state] += drift;
      variances_[change.state] += drift * members_->amounts[k];
    }
    Vector pace{};
    for (const auto [entry, index] : network_->feedbacks) {
      const Change& change = network_->changes[index];
      paces_[change.state] +=
          where(leaps_[change.row],
                elementary::magnitude(members_->amounts[index] * members_->slopes[entry]));
      pace = larger(pace, paces_[change.state]);
    }
    for (const int i : network_->read_states) {
      const Vector inverse =
          1.0 / at_least(sizes_[i], members_->is_exact() ? kLeastRate : 3 / change_);
      pace = larger(pace, elementary::magnitude(drifts_[i]) * inverse);
      if (members_->is_exact())
        pace = larger(pace, (4 / change_) * variances_[i] * inverse * inverse);
    }
    const Vector ahead = averager_->time_ahead();
    span_ = smaller(smaller(proposed_, at_least(change_ / pace, shortest())), ahead);
  }
  // A span so short is taken whatever its error. A mean path only guides, and must not take long.
  double shortest() const {
    return members_->task.length * (members_->is_exact() ? 1e-300 : kShortestMeanSpan);
  }

  void probe(Vector* out, Vector* at, Vector later) {
    members_->set_clock(at, later);
    averager_->find_rows(out, at);
    for (int k = 0; k < network_->reactions; ++k) out[k] = at_least(out[k], 0);
  }

  // Shortens the span until the rule meets the tolerance.
  void follow_mean_path(Vector lanes) {
    const Vector* const first = members_->rows;
    const double least = std::max(shortest(), members_->task.length * 1e-9);
    for (;;) {
      for (int k = 0; k < moving_; ++k) later_[k] = where(leaps_[k], 0.5 * span_ * first[k]);
      members_->move(point_, members_->states, later_);
      probe(middle_, point_, 0.5 * span_);
      for (int k = 0; k < moving_; ++k)
        later_[k] = where(leaps_[k], span_ * (2.0 * middle_[k] - first[k]));
      members_->move(point_, members_->states, later_);
      probe(last_, point_, span_);
      const Vector error = measure_error();
      const Vector factor = 0.9 / elementary::sqrt(elementary::sqrt(error));
      const Vector scaled = span_ * smaller(factor > 0.1 ? factor : broadcast(0.1), broadcast(5));
      const Vector has_failed =
          lanes * (1.0 - is_below(error, broadcast(1))) * is_below(broadcast(least), span_);
      span_ = where(has_failed, scaled, span_);
      if (any(has_failed)) continue;
      const Vector is_cut = is_below(span_, proposed_) * is_below(error, broadcast(0.1));
      proposed_ = where(lanes * (1.0 - is_cut), at_least(scaled, least), proposed_);
      return;
    }
  }

  // The gap between Simpson's rule and the midpoint rule, over what the tolerance allows.
  Vector measure_error() const {
    Vector worst{};
    for (const Change& change : network_->changes) {
      const int k = change.row;
      const Vector first = members_->rows[k];
      const Vector error =
          elementary::magnitude(first - 2.0 * middle_[k] + last_[k]) * span_ * (1.0 / 6);
      const Vector extent =
          span_ * (elementary::magnitude(first) + elementary::magnitude(last_[k]));
      const Vector size = elementary::magnitude(members_->states[change.state]);
      const Vector allowed = k < network_->reactions ? allowed_firings(extent)
                                                     : accuracy_ * accuracy_ * (size + extent);
      worst = larger(worst, error / (allowed + kLeastRate)) + 0.0 * error;
    }
    return worst;
  }

  // An error must be small beside the noise of the firings, however many they are.
  Vector allowed_firings(Vector extent) const {
    const Vector noise = elementary::sqrt(extent + 0.1);
    if (members_->is_exact()) return accuracy_ * noise * smaller(0.2 * noise, broadcast(30));
    return (members_->task.run == ReactionRun::kForecast ? 0.1 : 0.005) * noise;
  }

  // A row's value at a share of the span, and its integral up to there.
  Vector value(int row, Vector share) const {
    const Vector first = members_->rows[row];
    const Vector bend = 2.0 * (first - 2.0 * middle_[row] + last_[row]);
    return first + share * (last_[row] - first + bend * (share - 1.0));
  }
  Vector extent(int row, Vector share) const {
    const Vector first = members_->rows[row];
    const Vector bend = 2.0 * (first - 2.0 * middle_[row] + last_[row]);
    return span_ * share *
           (first + share * (0.5 * (last_[row] - first - bend) + bend * share * (1.0 / 3)));
  }

  Vector find_first_firing(Vector& earliest, Vector lanes) {
    constexpr int kNewtonSteps = 6;
    Vector fired = broadcast(-1);
    for (int k = 0; k < network_->reactions; ++k) {
      const Vector is_exact = lanes * (1.0 - leaps_[k]);
      points_->place_next(k, is_exact);
      const Vector gap = points_->gap(k);
      const Vector reached = extent(k, earliest);
      const Vector fires = is_exact * is_below(gap, reached);
      if (!any(fires)) continue;
      Vector share = earliest * gap / reached;
      for (int steps = 0; steps < kNewtonSteps; ++steps) {
        const Vector next =
            share - (extent(k, share) - gap) / at_least(span_ * value(k, share), kLeastRate);
        share = smaller(larger(next, 0.5 * share), 0.5 * (share + earliest));
      }
      earliest = where(fires, share, earliest);
      fired = where(fires, broadcast(k), fired);
    }
    return fired;
  }

  // Moves the members by these extents of the rows that leap.
  void take(Vector* extents) {
    for (int k = 0; k < moving_; ++k) {
      extents[k] = k < network_->reactions ? points_->leap(k, at_least(extents[k], 0), leaps_[k])
                                           : where(leaps_[k], extents[k]);
    }
    members_->move(members_->states, members_->states, extents);
  }

  void take_first_half(Vector share, Vector has_firings) {
    const Vector taken = span_ * share;
    for (int k = 0; k < moving_; ++k) {
      earlier_[k] = where(leaps_[k] * has_firings, extent(k, 0.5 * share));
      later_[k] -= earlier_[k];
    }
    members_->move(point_, members_->states, earlier_);
    probe(middle_, point_, 0.5 * taken);
    take(earlier_);
    probe(last_, members_->states, 0.5 * taken);
    for (int k = 0; k < moving_; ++k)
      later_[k] += where(has_firings, taken * (last_[k] - middle_[k]));
  }

  static constexpr double kShortestMeanSpan = 1e-3;
  static constexpr double kMeanChange = 0.9;
  static constexpr double kForecastAccuracy = 0.03;

  ReactingMembers* members_;
  const Network* network_;
  Averager* averager_;
  Points* points_;
  int moving_;
  double accuracy_;
  double change_;  // the share by which a rate may change in a leap
  Vector proposed_;
  Vector span_{};
  // For each row.
  Vector* const leaps_ = members_->take_rows(network_->rows);
  Vector* const middle_ = members_->take_rows(network_->rows);
  Vector* const last_ = members_->take_rows(network_->rows);
  Vector* const earlier_ = members_->take_rows(network_->rows);
  Vector* const later_ = members_->take_rows(network_->rows);
  // For each state.
  Vector* const sizes_ = members_->take_states();
  Vector* const drifts_ = members_->take_states();
  Vector* const variances_ = members_->take_states();
  Vector* const paces_ = members_->take_states();
  Vector* const point_ = members_->take_states();
};
