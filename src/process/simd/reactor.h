// Takes one vector of members through a step of reactions: by leaps where those pay, and otherwise
// one firing at a time.

class Reactor {
 public:
  Reactor(const ReactionTask& task, int first)
      : members_(task, first),
        network_(&members_.network),
        points_(members_),
        averager_(members_),
        leaper_(members_, averager_, points_) {}

  void run() {
    for (int moves = 1; any(members_.left); ++moves) {
      if (moves % kMovesBetweenPolls == 0) stop_if_thread_cancelled();
      averager_.reconsider();
      check_rates(is_positive(members_.left));
      const Vector is_leaping = leaper_.plan();
      const Vector is_stepping = is_positive(members_.left) - is_leaping;
      if (any(is_leaping)) leap(is_leaping);
      if (any(is_stepping)) fire_one_by_one(is_stepping);
      events_ += is_leaping;
      const double most = members_.is_exact() ? kMostEvents : kMostMeanLeaps;
      const Vector is_spent = is_below(broadcast(most), events_) * is_positive(members_.left);
      if (any(is_spent)) members_.give_up(is_spent);
    }
    averager_.settle();
    points_.save();
    for (int i = 0; i < network_->states; ++i) {
      double* const own = members_.task.states[i] + members_.first;
      store(own, where(members_.is_alive, members_.states[i], load(own)));
    }
  }

 private:
  static constexpr int kMovesBetweenPolls = 256;
  static constexpr int kFiringsBetweenPlans = 16;
  static constexpr double kMostMeanLeaps = 1e4;
  // A rate that was this large before is overflowing, and was no mistake.
  static constexpr double kLargestTameRate = 1e100;

  // Gives up the members that overflow, and refuses any other rate that no reaction can have.
  void check_rates(Vector lanes) {
    Vector total{};
    Vector least{};
    for (int k = 0; k < network_->moving_rows; ++k)
      total += elementary::magnitude(members_.rows[k]);
    for (int k = 0; k < network_->reactions; ++k) least = smaller(least, members_.rows[k]);
    const Vector is_void = lanes * (1.0 - is_finite(total));
    if (members_.is_exact() && any(is_void + lanes * is_below(least, broadcast(-kRoundingOfRate))))
      refuse_rates(lanes);
    if (any(is_void)) members_.give_up(is_void);
    for (int k = 0; k < network_->reactions; ++k) members_.rows[k] = at_least(members_.rows[k], 0);
    last_total_ = where(lanes, total, last_total_);
  }
  void refuse_rates(Vector lanes) const {
    Vector size{};
    for (int i = 0; i < network_->states; ++i) size += elementary::magnitude(members_.states[i]);
    lanes *= is_below(size, broadcast(kLargestTameState)) *
             is_below(last_total_, broadcast(kLargestTameRate));
    for (int k = 0; k < network_->reactions; ++k) {
      const Vector is_negative = lanes * is_below(members_.rows[k], broadcast(-kRoundingOfRate));
      const Vector is_undefined = lanes * (1.0 - is_finite(members_.rows[k]));
      if (any(is_negative)) members_.refuse("negative", is_negative, broadcast(k));
      if (any(is_undefined)) members_.refuse("undefined", is_undefined, broadcast(k));
    }
  }

  // The states of a pair that is averaged are put right by its Balance.
  Vector is_overdrawn() const {
    Vector lanes{};
    for (const int i : network_->counts) lanes += is_below(members_.states[i], Vector{});
    return members_.is_alive * (lanes - averager_.count_negative());
  }

  // Each lane names its reaction, or -1.
  void fire(Vector reactions) {
    const Vector has_fired = is_below(broadcast(-1), reactions);
    Vector is_varied{};
    for (const int k : network_->varied) is_varied = reactions == 1.0 * k ? has_fired : is_varied;
    ConstView amounts;
    if (any(is_varied)) {
      members_.set_clock(members_.states);
      const Vector seeds = members_.stream.seed(is_varied);
      amounts = members_.task.amounts(
          members_.first, {reinterpret_cast<const double*>(members_.states), kWidth},
          reinterpret_cast<const double*>(&is_varied), reinterpret_cast<const double*>(&seeds));
    }
    for (int k = 0; k < length(network_->changes); ++k) {
      const Change& change = network_->changes[k];
      const bool is_drawn = change.output != Change::kNone && amounts.data != nullptr;
      const Vector amount = is_drawn ? load(amounts[change.output]) : members_.amounts[k];
      members_.states[change.state] += reactions == 1.0 * change.row ? amount : Vector{};
    }
    members_.keep_in_bounds(members_.states);
    const Vector overdrawn = has_fired * is_overdrawn();
    if (any(overdrawn)) members_.refuse("overdrawn", overdrawn, reactions);
    events_ += has_fired;
  }

  // A leap takes a count below zero only by a chance of about one in a billion.
  void leap(Vector lanes) {
    const Vector reactions = leaper_.leap(lanes);
    if (!members_.is_exact()) return;
    if (const Vector is_freak = is_overdrawn(); any(is_freak))
      members_.give_up(is_positive(is_freak));
    const Vector has_fired = is_below(broadcast(-1), reactions);
    if (!any(has_fired)) return;
    Vector uniforms[4];
    members_.stream.next(uniforms, has_fired);
    points_.use_up(reactions, -elementary::log(uniforms[0]));
    fire(reactions);
  }

  // For a network that rests, so that no row changes between the firings.
  void fire_one_by_one(Vector lanes) {
    for (int k = 0; k < network_->reactions; ++k) points_.place_next(k, lanes);
    Vector exponentials[4];
    for (int firings = 0; firings < kFiringsBetweenPlans; ++firings) {
      if (firings % 4 == 0) {
        members_.stream.next(exponentials, lanes);
        for (Vector& each : exponentials) each = -elementary::log(each);
      }
      if (firings > 0) {
        averager_.find_rows(members_.rows, members_.states);
        check_rates(lanes);
      }
      Vector wait = averager_.time_ahead();
      Vector reactions = broadcast(-1);
      for (int k = 0; k < network_->reactions; ++k) {
        const Vector own = points_.gap(k) / members_.rows[k];
        reactions = own < wait ? broadcast(k) : reactions;
        wait = own < wait ? own : wait;
      }
      reactions = where(lanes, reactions, broadcast(-1));
      for (int k = 0; k < network_->reactions; ++k)
        points_.pass(k, where(lanes, members_.rows[k] * wait));
      if (network_->moving_rows > network_->reactions) drift(wait, lanes);
      members_.left = where(lanes, at_least(members_.left - wait, 0), members_.left);
      lanes = is_below(broadcast(-1), reactions);
      if (!any(lanes)) return;
      points_.use_up(reactions, exponentials[firings % 4]);
      fire(reactions);
    }
  }

  void drift(Vector time, Vector lanes) {
    for (const Change& change : network_->changes) {
      if (change.row >= network_->reactions)
        members_.states[change.state] += where(lanes, members_.rows[change.row] * time);
    }
    members_.keep_in_bounds(members_.states);
  }

  ReactingMembers members_;
  const Network* network_;
  Points points_;
  Averager averager_;
  Leaper leaper_;
  Vector events_{};
  Vector last_total_{};  // of the rates
};
