// The Poisson processes of unit rate at whose points the reactions fire: see reaction_kernels.h.
// The points that are left in a stretch lie evenly at random, however much of it has been passed.

class Points {
 public:
  explicit Points(ReactingMembers& members)
      : members_(&members),
        count_(members.network.reactions),
        stretches_(members.take_rows(count_)),
        points_(members.take_rows(count_)),
        gaps_(members.take_rows(count_)) {
    for (int k = 0; k < count_; ++k) {
      stretches_[k] = load(members.task.stretches[k] + members.first);
      points_[k] = load(members.task.points[k] + members.first);
      gaps_[k] = broadcast(kUnplaced);
    }
  }

  void save() const {
    for (int k = 0; k < count_; ++k) {
      const Vector is_sound = is_below(stretches_[k], broadcast(kLargestTameState));
      store(members_->task.stretches[k] + members_->first, where(is_sound, stretches_[k]));
      store(members_->task.points[k] + members_->first, points_[k]);
    }
  }

  // The way to the next point, once it has been placed.
  Vector gap(int reaction) const { return gaps_[reaction]; }
  void place_next(int reaction, Vector lanes) {
    lanes *= is_below(gaps_[reaction], Vector{});
    if (!any(lanes)) return;
    Vector uniforms[4];
    members_->stream.next(uniforms, lanes);
    const Vector exponential = -elementary::log(uniforms[0]);
    gaps_[reaction] = where(lanes, find_gap(stretches_[reaction], points_[reaction], exponential),
                            gaps_[reaction]);
  }
  // Short of that point, or just to it.
  void pass(int reaction, Vector extent) {
    gaps_[reaction] = gaps_[reaction] < 0 ? gaps_[reaction] : at_least(gaps_[reaction] - extent, 0);
    stretches_[reaction] = at_least(stretches_[reaction] - extent, 0);
  }
  // Each lane has reached the point of the reaction that it names, if any.
  void use_up(Vector reactions, Vector exponentials) {
    Vector stretch{};
    Vector points{};
    for (int k = 0; k < count_; ++k) {
      const Vector fewer = at_least(points_[k] - 1.0, 0);
      points_[k] = reactions == 1.0 * k ? fewer : points_[k];
      points = reactions == 1.0 * k ? fewer : points;
      stretch = reactions == 1.0 * k ? stretches_[k] : stretch;
    }
    const Vector gap = find_gap(stretch, points, exponentials);
    for (int k = 0; k < count_; ++k) gaps_[k] = reactions == 1.0 * k ? gap : gaps_[k];
  }

  // Passes an extent in these lanes, and counts its points; on a mean path, their mean number.
  Vector leap(int reaction, Vector extent, Vector lanes) {
    Vector& stretch = stretches_[reaction];
    Vector& points = points_[reaction];
    extent = where(lanes, extent);
    if (members_->task.run == ReactionRun::kForecast) {
      stretch += extent;
      return extent;
    }
    if (!any(lanes)) return Vector{};
    const Vector is_inside = is_below(extent, stretch);
    const Vector share = where(is_inside, extent / stretch);
    Vector drawn = where(is_inside, points * share, extent - stretch);
    if (members_->is_exact()) drawn = draw_count(drawn, share, members_->stream.normal(lanes));
    drawn = where(lanes, drawn + where(is_inside, Vector{}, points));
    points = where(lanes, where(is_inside, points - drawn), points);
    stretch = at_least(stretch - extent, 0);
    gaps_[reaction] = where(lanes, broadcast(kUnplaced), gaps_[reaction]);
    return drawn;
  }

 private:
  static constexpr double kUnplaced = -1;

  // To the first of so many points in a stretch, or else to the first beyond it.
  static Vector find_gap(Vector stretch, Vector points, Vector exponential) {
    if (!any(points)) return stretch + exponential;
    return points > 0 ? stretch * (1.0 - elementary::exp(-exponential / points))
                      : stretch + exponential;
  }

  ReactingMembers* members_;
  int count_;
  Vector* stretches_;
  Vector* points_;
  Vector* gaps_;
};
