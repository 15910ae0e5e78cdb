// One vector of members on their way through a step of reactions. Each keeps its own time.

struct ReactingMembers {
  ReactingMembers(const ReactionTask& own, int first_member)
      : task(own),
        network(own.model->network),
        first(first_member),
        call(own.prepare_call(first_member)),
        stream(load(own.seeds + first_member), own.salt),
        free_(reinterpret_cast<Vector*>(own.work)) {
    for (int lane = 0; lane < kWidth; ++lane)
      left[lane] = first + lane < task.members ? task.length : 0;
    for (int i = 0; i < network.states; ++i) {
      states[i] = load(task.states[i] + first);
      left = where(is_finite(states[i]), left);
    }
    is_alive = is_positive(left);
    for (int k = 0; k < length(network.changes); ++k) {
      const Change& change = network.changes[k];
      const bool is_mean = change.output != Change::kNone && !is_exact();
      amounts[k] =
          is_mean ? load(task.mean_amounts[change.output] + first) : broadcast(change.amount);
    }
  }

  bool is_exact() const { return task.run == ReactionRun::kExact; }
  Vector* take_rows(int count) { return std::exchange(free_, free_ + count); }
  Vector* take_states() { return take_rows(network.states + 1); }
  static void fill(Vector* rows, int count, double value) {
    for (int k = 0; k < count; ++k) rows[k] = broadcast(value);
  }
  void copy_states(Vector* to, const Vector* from) const {
    for (int i = 0; i <= network.states; ++i) to[i] = from[i];
  }

  // Sets the clock of some states to this much later than the members' own time.
  void set_clock(Vector* at, Vector later = Vector{}) const {
    const Vector time = task.start + (task.length - left) + later;
    at[network.clock()] = smaller(at_least(time, task.earliest), broadcast(task.latest));
  }
  void evaluate(Function function, Vector* out, const Vector* at) {
    call.states = {reinterpret_cast<const double*>(at), kWidth};
    call.out = {reinterpret_cast<double*>(out), kWidth};
    function(call);
  }
  void find_rows(Vector* out, const Vector* at) {
    evaluate(task.model->rates.functions.value, out, at);
  }

  // to = from + what these extents of the moving rows change.
  void move(Vector* to, const Vector* from, const Vector* extents) const {
    if (to != from) copy_states(to, from);
    for (int k = 0; k < length(network.changes); ++k)
      to[network.changes[k].state] += amounts[k] * extents[network.changes[k].row];
    keep_in_bounds(to);
  }
  // A count that would go below zero is a fault, and is not hidden here.
  void keep_in_bounds(Vector* at) const {
    for (const int i : network.bounded) {
      at[i] = smaller(at_least(at[i], task.model->lower_bounds[i]),
                      broadcast(task.model->upper_bounds[i]));
    }
  }

  void give_up(Vector lanes) {
    for (int i = 0; i < network.states; ++i)
      states[i] = where(lanes, broadcast(kUndefined), states[i]);
    left = where(lanes, Vector{}, left);
    is_lost = larger(is_lost, lanes);
  }
  // In the first of these lanes, with a reaction for each lane.
  [[noreturn]] void refuse(const char* kind, Vector lanes, Vector reactions) const {
    int lane = 0;
    while (lanes[lane] == 0) ++lane;
    throw ModelFault(kind, static_cast<int>(reactions[lane]),
                     task.start + task.length - left[lane]);
  }

  const ReactionTask& task;
  const Network& network;
  const int first;
  Call call;
  Stream stream;

 private:
  Vector* free_;

 public:
  Vector left{};  // of the time
  Vector is_alive{};
  Vector is_lost{};
  Vector* const states = take_states();
  Vector* const rows = take_rows(network.rows);
  Vector* const slopes = take_rows(length(network.pattern));
  Vector* const amounts = take_rows(length(network.changes));
};
