// Averages out the pairs that are fast, as in the slow-scale algorithm of Cao, Gillespie and
// Petzold (2005, doi:10.1063/1.1824902). Such a pair does not fire, and the rows that read it take
// their means under its Balance. Each member decides for itself, for a window of time. The rows
// also get the noise that their means over that window would have had, so bursts keep their
// variance.

class Averager {
 public:
  explicit Averager(ReactingMembers& members)
      : members_(&members),
        network_(&members.network),
        count_(length(network_->pairs)),
        balance_(members),
        is_averaged_(members.take_rows(count_)),
        decays_(members.take_rows(count_)),
        noises_(members.take_rows(count_)),
        paces_(members.take_states()),
        speeds_(members.take_states()) {
    ReactingMembers::fill(is_averaged_, count_, 0);
  }

  Vector is_averaged(int row) const {
    return is_idle_ || network_->pair_of[row] == Change::kNone
               ? Vector{}
               : is_averaged_[network_->pair_of[row]];
  }
  // Of the states on the lines that are averaged.
  Vector count_negative() const {
    Vector count{};
    for (int p = 0; !is_idle_ && p < count_; ++p) {
      for (const Pair::Part& part : network_->pairs[p].line)
        count += is_averaged_[p] * is_below(members_->states[part.index], Vector{});
    }
    return count;
  }
  // How long the members may go on as they are.
  Vector time_ahead() const {
    return is_idle_ ? members_->left : members_->left - where(is_inside_, window_end_);
  }

  void find_rows(Vector* out, const Vector* at) {
    members_->find_rows(out, at);
    for (int p = 0; !is_idle_ && p < count_; ++p) {
      const Vector lanes = is_averaged_[p];
      if (!any(lanes)) continue;
      const Pair& pair = network_->pairs[p];
      balance_.find_centre(pair, at, lanes);
      if (members_->is_exact()) balance_.survey(lanes);
      for (int k = 0; k < length(pair.readers); ++k) {
        const int row = pair.readers[k];
        Vector mean = balance_.rows_at_centre()[row];
        if (members_->is_exact()) mean = balance_.mean_of(k) + noises_[p] * balance_.noise_of(k);
        out[row] = where(lanes, row < network_->reactions ? at_least(mean, 0) : mean, out[row]);
      }
      for (const Pair::Part& row : pair.rows)
        out[row.index] = where(lanes, Vector{}, out[row.index]);
    }
  }

  // Comes before each move, and leaves the members' rows and slopes as they then are.
  void reconsider() {
    if (!is_idle_) recentre();
    evaluate_plainly();
    if (count_ == 0) return;
    const Vector is_running = is_below(window_end_ * (1 + kRoundingOfRate), members_->left);
    const Vector is_open = is_positive(members_->left) * (1.0 - is_inside_ * is_running);
    if (any(is_open) && decide(is_open)) evaluate_plainly();
    if (!is_idle_) find_rows(members_->rows, members_->states);
  }

  // At the end of the step, the averaged states get values again.
  void settle() {
    const ConstView spare = members_->task.spare_normals;
    for (int p = 0; !is_idle_ && members_->task.run != ReactionRun::kForecast && p < count_; ++p) {
      const Pair::Part row = network_->pairs[p].rows.front();
      release(p, is_averaged_[p],
              spare.data == nullptr ? broadcast(kUndefined)
                                    : row.size * load(spare[row.index] + members_->first));
    }
  }

 private:
  void evaluate_plainly() {
    members_->set_clock(members_->states);
    members_->find_rows(members_->rows, members_->states);
    members_->evaluate(members_->task.model->rates.functions.jacobian, members_->slopes,
                       members_->states);
  }

  void shift(const Pair& pair, Vector places) const {
    for (const auto [state, size] : pair.line) members_->states[state] += size * places;
  }

  void find_centre(int p, Vector lanes) {
    const Pair& pair = network_->pairs[p];
    balance_.find_centre(pair, members_->states, lanes);
    const Vector is_overdrawn = lanes * balance_.is_empty() * (1.0 - members_->is_lost);
    if (members_->is_exact() && any(is_overdrawn)) {
      members_->refuse(
          "overdrawn", is_overdrawn,
          broadcast(pair.readers.empty() ? pair.rows.front().index : pair.readers.front()));
    }
  }

  void recentre() {
    for (int p = 0; p < count_; ++p) {
      if (!any(is_averaged_[p])) continue;
      find_centre(p, is_averaged_[p]);
      shift(network_->pairs[p], where(is_averaged_[p], balance_.centre));
    }
  }

  void release(int p, Vector lanes, Vector normal) {
    if (!any(lanes)) return;
    find_centre(p, lanes);
    const Vector is_given = is_finite(normal);
    Vector place = balance_.centre +
                   elementary::sqrt(at_least(balance_.variance, 0)) * where(is_given, normal);
    if (members_->is_exact()) {
      balance_.survey(lanes);
      place = balance_.draw(where(is_given, normal, members_->stream.normal(lanes)), lanes);
    }
    shift(network_->pairs[p], where(lanes, place));
  }

  // The fastest relative change in anything that the pair reads or drives, by the other rows.
  Vector find_pace(int p) {
    const Pair& pair = network_->pairs[p];
    ReactingMembers::fill(paces_, network_->states, 0);
    ReactingMembers::fill(speeds_, network_->states, 0);
    speeds_[network_->clock()] = broadcast(1);
    for (const auto [entry, index] : network_->feedbacks) {
      const Change& change = network_->changes[index];
      if (network_->pair_of[change.row] != p)
        paces_[change.state] += elementary::magnitude(change.amount * members_->slopes[entry]);
    }
    for (const Change& change : network_->changes) {
      const double size = change.output == Change::kNone ? change.amount : 1;
      if (network_->pair_of[change.row] != p)
        speeds_[change.state] += elementary::magnitude(size * members_->rows[change.row]);
    }
    Vector pace{};
    Vector change{};
    Vector total{};
    for (const int state : pair.related) pace = larger(pace, paces_[state]);
    for (const int entry : pair.entries)
      change +=
          elementary::magnitude(members_->slopes[entry]) * speeds_[network_->pattern[entry].column];
    for (const Pair::Part& row : pair.rows) total += members_->rows[row.index];
    return larger(pace, where(is_positive(total), change / total));
  }

  // Those of these lanes in which the pair balances fast enough, and the `window` that it allows.
  Vector judge(int p, Vector lanes, Vector& window) {
    const double accuracy = members_->task.accuracy;
    const double fewest_firings = 0.16 / accuracy;
    const Pair& pair = network_->pairs[p];
    window = members_->left;
    const double least = members_->is_exact() ? 2 * fewest_firings : kBalancedSpans;
    lanes *= is_below(broadcast(least), decays_[p] * window);
    for (const int rival : pair.rivals)
      lanes *= rival < p ? is_below(decays_[rival], decays_[p])
                         : 1.0 - is_below(decays_[p], decays_[rival]);
    if (!members_->is_exact() || !any(lanes)) return lanes;
    const Vector pace = find_pace(p);
    window /= elementary::ceil(at_least(window * pace * (0.5 / std::sqrt(accuracy)), 1));
    lanes *= is_below(pace * (2 / accuracy), decays_[p]);
    if (!any(lanes)) return lanes;
    balance_.find_centre(pair, members_->states, lanes);
    balance_.survey(lanes);
    return lanes * balance_.is_single_peaked *
           is_below(broadcast(fewest_firings), balance_.flux * window);
  }

  // Opens the next window in these lanes. Returns whether any state has moved.
  bool decide(Vector is_open) {
    for (int p = 0; p < count_; ++p) {
      decays_[p] = Vector{};
      for (const auto [entry, size] : network_->pairs[p].slopes)
        decays_[p] += size * members_->slopes[entry];
    }
    bool has_moved = false;
    Vector shortest = members_->left;
    is_inside_ = where(is_open, Vector{}, is_inside_);
    for (int p = 0; p < count_; ++p) {
      Vector window;
      const Vector lanes = judge(p, is_open, window);
      const Vector is_released = is_open * is_averaged_[p] * (1.0 - lanes);
      release(p, is_released, broadcast(kUndefined));
      has_moved = has_moved || any(is_released);
      is_averaged_[p] = where(is_open, lanes, is_averaged_[p]);
      shortest = where(lanes, smaller(shortest, window), shortest);
      is_inside_ = larger(is_inside_, lanes);
    }
    if (is_idle_ && !any(is_inside_)) return has_moved;
    is_idle_ = !any(is_inside_);
    window_end_ = where(is_open, members_->left - shortest, window_end_);
    for (int p = 0; members_->is_exact() && p < count_; ++p) {
      const Vector lanes = is_open * is_averaged_[p];
      if (any(lanes))
        noises_[p] =
            where(lanes, members_->stream.normal(lanes) / elementary::sqrt(shortest), noises_[p]);
    }
    for (int k = 0; k < length(network_->changes); ++k) {
      const Change& change = network_->changes[k];
      if (change.pair == Change::kNone) continue;
      members_->amounts[k] =
          where(is_averaged_[change.pair], broadcast(change.reduced), broadcast(change.amount));
    }
    recentre();
    return true;
  }

  ReactingMembers* members_;
  const Network* network_;
  int count_;
  Balance balance_;
  // For each pair.
  Vector* is_averaged_;
  Vector* decays_;
  Vector* noises_;  // a normal number over the root of the window
  // Scratch, for each state.
  Vector* paces_;
  Vector* speeds_;
  bool is_idle_ = true;
  Vector is_inside_{};   // a window
  Vector window_end_{};  // the time that will be left then
};
