#include "guide/guide.h"

namespace nestedsmoother {
namespace {

constexpr double kMostBytes = 3e7;  // of one worker's guide
// Members land if the bends would add this much to the variance of their log weights.
constexpr double kLandingMisfit = 0.05;
// The passes end once none of the Gaussians has moved by more sds than this.
constexpr double kSettledMove = 1.5;

int most_moves(int states, int sources) {
  const double entries = 10.0 * states * states + 15 * states + states * sources + 10;
  return static_cast<int>(kMostBytes / (entries * sizeof(Lanes)));
}

}  // namespace

Guide::Guide(Solver& solver)
    : solver_(&solver),
      model_(&solver.evaluator().model()),
      mover_(solver),
      pace_(solver, Columns::kCloudPoints),
      sites_(solver.evaluator()),
      sizer_(mover_, *model_) {}

void Guide::build(const Row& first, int position, int most, const Belief& start,
                  const LaneFlags& is_alive, int most_passes, const Worker& worker) {
  is_alive_ = is_alive;
  belief_ = start;
  sites_.has_folded.setConstant(false);
  row_count_ = move_count_ = 0;
  const int room = most_moves(model_->states(), solver_->draws().total());
  for (; row_count_ < most && move_count_ + row_count_ <= room; ++row_count_) {
    worker.stop_if_cancelled();
    if (row_count_ == length(rows_)) rows_.emplace_back();
    GuidedRow& own = rows_[row_count_];
    own.row = first;
    if (row_count_ > 0) first.table->read(position + row_count_, own.row);
    if (!add_row(own)) break;
  }
  if (row_count_ == 0) return;
  is_settled_ = most_passes == 1;
  go_back(worker);
  for (int pass = 1; pass < most_passes; ++pass) {
    if (!refine(start, worker)) return build(first, position, most, start, is_alive, 1, worker);
    is_settled_ = !(is_alive_ && farthest_move_ > kSettledMove).any();
    go_back(worker);
    if (is_settled_) break;
  }
}

bool Guide::is_lost() const {
  return (is_alive_ && (belief_.mean.probe() + belief_.covariance.probe()) != 0).any();
}

// The steps are chosen here, for the points of the Gaussian. The members then take the same.
bool Guide::add_row(GuidedRow& own) {
  const Row& row = own.row;
  own.first_move = move_count_;
  missed_.reset(model_->states());
  if (row.index == 0) {
    GuidedMove& start = add_move(belief_);
    start.move = start_of(row);
    linearise(start);
    predict(start);
  }
  for (bool is_first = true; row.steps > 0 && (is_first || !pace_.done()); is_first = false) {
    GuidedMove& next = add_move(belief_);
    if (model_->is_adaptive() || model_->has_process()) place_pacing_points(next.spread);
    if (is_first) pace_.begin(row, points_, points_.columns());
    next.move = {pace_.next(points_)};
    // The pace gives up a point that no step can follow.
    for (int j = 0; model_->is_adaptive() && j < points_.columns(); j += kLanes) {
      next.spread.centre[0] += 0 * lanes_at(points_[0] + j);
    }
    linearise(next);
    predict(next);
    if (is_lost()) return false;
  }
  own.end_move = move_count_;
  own.steps = row.steps > 0 ? pace_.counts() : StepCounts{};
  observe(own, belief_, belief_);
  return !is_lost();
}

// The variance that stands for the maps' errors is no part of the members' spread, and would only
// shorten the steps. Some of it has faded by now, so at most half is taken off.
void Guide::place_pacing_points(const Spread& spread) {
  spread.place(points_, 0, *model_);
  for (int i = 0; i < model_->states(); ++i) {
    const Lanes share = missed_[i].square() / belief_.covariance(i, i).max(1e-300);
    const Lanes scale = (1 - share.min(0.5)).sqrt();
    for (int j = kLanes; j < points_.columns(); j += kLanes) {
      auto point = lanes_at(points_[i] + j);
      point = spread.centre[i] + scale * (point - spread.centre[i]);
    }
  }
}

GuidedMove& Guide::add_move(const Belief& about) {
  if (move_count_ == length(moves_)) moves_.emplace_back();
  GuidedMove& own = moves_[move_count_++];
  own.spread.cover(about, *model_);
  if (sizer_.is_needed()) own.forward = about;
  return own;
}

// Each draw is zero but at its own pair of points. So each row is the one before it, moved along by
// a pair, and they can all be read from one line.
ConstView Guide::probing_normals(int sources) {
  constexpr int kPair = 2 * kLanes;
  if (sources == 0) return {};
  const int lead = padded(sources) * kPair;
  const int columns = lead + point_columns(model_->states() + sources);
  if (normals_.columns() != columns) {
    normals_.reset(1, columns);
    lanes_at(normals_[0] + lead + pair_column(model_->states(), 0)) = kPointReach;
    lanes_at(normals_[0] + lead + pair_column(model_->states(), 1)) = -kPointReach;
  }
  return {normals_[0] + lead, -kPair};
}

void Guide::linearise(GuidedMove& own) {
  const int states = model_->states();
  const int sources = mover_.sources(own.move);
  own.spread.place(points_, sources, *model_);
  mover_.apply(own.move, points_, probing_normals(sources), points_.columns(), Realism::kSmooth);
  own.map.fit(points_, own.spread, sources);
  own.roughness.reset(states);
  if (mover_.has_process(own.move)) {
    solver_->process()->add_roughness({own.roughness[0].data(), kLanes}, own.move.step,
                                      {own.spread.centre.data(), kLanes});
  }
  own.unsteered = own.roughness;
  for (int k = 0; k < sources; ++k) {
    for (int i = 0; mover_.is_unsteered(own.move, k) && i < states; ++i)
      own.unsteered[i] += std::exchange(own.map.loads(i, k), Lanes::Zero()).square();
  }
  own.basis.reshape(0, 0);
  if (sources > states || mover_.has_process(own.move)) reduce_sources(own);
}

// Noise moves the states in no more directions than there are states. The Gram-Schmidt process
// finds them, and is done twice so that they are orthogonal to the last digit, as the weights need.
void Guide::reduce_sources(GuidedMove& own) {
  constexpr double kLeastShareLeft = 1e-14;
  const int states = model_->states();
  LaneMatrix& basis = own.basis;
  basis = own.map.loads;
  const auto product = [&](int i, int k) {
    Lanes sum = Lanes::Zero();
    for (int s = 0; s < basis.columns(); ++s) sum += basis(i, s) * basis(k, s);
    return sum;
  };
  own.map.loads.reset(states, states);
  for (int i = 0; i < states; ++i) {
    const Lanes whole = product(i, i);
    for (int round = 0; round < 2; ++round) {
      for (int k = 0; k < i; ++k) {
        const Lanes along = product(i, k);
        own.map.loads(i, k) += along;
        for (int s = 0; s < basis.columns(); ++s) basis(i, s) -= along * basis(k, s);
      }
    }
    const Lanes left = product(i, i);
    const LaneFlags is_new = left > kLeastShareLeft * whole + 1e-290;
    own.map.loads(i, i) = is_new.select(left.sqrt(), 0);
    const Lanes scale = is_new.select(own.map.loads(i, i).inverse(), 0);
    for (int s = 0; s < basis.columns(); ++s) basis(i, s) *= scale;
  }
  drop_idle_directions(own);
}

void Guide::drop_idle_directions(GuidedMove& own) {
  const int states = model_->states();
  const int sources = own.basis.columns();
  product_ = own.map.loads;
  const auto is_used = [&](int k) { return (product_(k, k) != 0).any(); };
  int used = 0;
  for (int k = 0; k < states; ++k) used += is_used(k) ? 1 : 0;
  own.map.loads.reshape(states, used);
  for (int k = 0, to = 0; k < states; ++k) {
    if (!is_used(k)) continue;
    for (int i = 0; i < states; ++i) own.map.loads(i, to) = product_(i, k);
    for (int s = 0; s < sources; ++s) own.basis(to, s) = own.basis(k, s);
    ++to;
  }
  own.basis.reshape(used, sources);
}

// What one step's map leaves out, the next one's mostly leaves out again. So over the way to a row
// these errors add up in their sds, and not in their variances.
void Guide::predict(GuidedMove& own) {
  for (int i = 0; i < model_->states(); ++i) {
    const Lanes sd = own.map.bends[i].sqrt();
    own.map.bends[i] += 2 * missed_[i] * sd + own.unsteered[i];
    missed_[i] += sd;
  }
  own.map.carry(next_, belief_, own.spread, product_);
  std::swap(belief_, next_);
}

void Guide::observe(GuidedRow& own, const Belief& about, const Belief& cavity) {
  if (!own.row.informative()) return own.site.flatten(belief_.mean);
  const bool has_moved = own.end_move > own.first_move;
  sites_.find(own.site, own.errors, own.row, about, cavity,
              has_moved ? &moves_[own.end_move - 1].map.bends : nullptr);
  focuser_.focus(belief_, own.site);
}

// Another forward pass, over the same steps. Returns whether its Gaussian held.
bool Guide::refine(const Belief& start, const Worker& worker) {
  belief_ = start;
  farthest_move_.setZero();
  for (int index = 0; index < row_count_; ++index) {
    worker.stop_if_cancelled();
    GuidedRow& own = rows_[index];
    missed_.reset(model_->states());
    for (int k = own.first_move; k < own.end_move; ++k) {
      GuidedMove& next = moves_[k];
      if (sizer_.is_needed()) next.forward = belief_;
      about_ = belief_;
      focuser_.focus(about_, next.before);
      if (next.size.size() > 0) focuser_.focus(belief_, next.size);
      product_ = next.spread.centre;
      next.spread.cover(about_, *model_);
      for (int i = 0; i < product_.rows(); ++i) {
        const Lanes variance = belief_.covariance(i, i) + 1e-16 * product_[i].square() + 1e-200;
        farthest_move_ =
            farthest_move_.max((next.spread.centre[i] - product_[i]).abs() / variance.sqrt());
      }
      linearise(next);
      predict(next);
    }
    next_ = belief_;
    if (own.row.informative()) {
      focuser_.focus(next_, own.ahead);
      about_ = next_;
      focuser_.focus(about_, own.site);
    }
    observe(own, about_, next_);
    if (is_lost()) return false;
  }
  return true;
}

void Guide::go_back(const Worker& worker) {
  potential_.flatten(rows_[row_count_ - 1].site.centre);
  sizer_.begin(is_alive_, is_settled_);
  for (int index = row_count_ - 1; index >= 0; --index) {
    worker.stop_if_cancelled();
    GuidedRow& own = rows_[index];
    potential_.recentre(own.site.centre);
    own.ahead = potential_;
    potential_.multiply_by(own.site);
    bool is_last = own.row.informative();
    for (int k = own.end_move - 1; k >= own.first_move; --k) {
      go_back_over(moves_[k], own.row, is_last);
      is_last = is_last && mover_.sources(moves_[k].move) == 0;
    }
    own.departure = potential_;
  }
}

// `is_last` says that no later noise comes before a row.
void Guide::go_back_over(GuidedMove& own, const Row& row, bool is_last) {
  const Linearised& map = own.map;
  potential_.recentre(map.mean);
  own.after = potential_;
  for (int i = 0; mover_.has_process(own.move) && i < potential_.size(); ++i)
    own.after.blur(i, own.roughness[i]);
  Lanes misfit = Lanes::Zero();
  for (int i = 0; i < potential_.size(); ++i) {
    misfit += own.after.precision(i, i) * (map.bends[i] - own.unsteered[i]);
    potential_.blur(i, map.bends[i]);
  }
  const bool may_jump = mover_.may_jump(own.move);
  for (int i = 0; may_jump && i < potential_.size(); ++i) {
    // What the later rows ask of this step may come by a jump, and so says little of earlier
    // states.
    const Lanes& precision = potential_.precision(i, i);
    potential_.blur(i, (precision > 0).select(potential_.slope[i] / precision, 0).square());
  }
  own.tilt.find(map.loads, potential_);
  multiply(own.gain, own.tilt.cross, map.slopes);
  misfit += sizer_.weigh(own, potential_, row.time - row.start);
  own.lands = is_last && !own.move.is_start && own.gain.rows() > 0 &&
              (may_jump || (is_alive_ && misfit > kLandingMisfit).any());

  own.tilt.average(potential_);
  multiply(product_, potential_.precision, map.slopes);
  multiply_transposed(potential_.precision, map.slopes, product_);
  multiply_transposed(product_, map.slopes, potential_.slope);
  std::swap(potential_.slope, product_);
  potential_.centre = own.spread.centre;
  if (own.size.size() > 0) potential_.multiply_by(own.size);
  own.before = potential_;

  // Where the numbers have overflowed, the members go unguided.
  const Lanes probe = potential_.slope.probe() + potential_.precision.probe();
  if ((probe == 0).all()) return;
  const LaneFlags is_void = probe != 0;
  for (LaneMatrix* part :
       {&potential_.slope, &potential_.precision, &own.before.slope, &own.before.precision,
        &own.after.slope, &own.after.precision, &own.gain, &own.tilt.pull, &own.tilt.root.lower}) {
    part->clear_lanes(is_void);
  }
  for (int k = 0; k < own.gain.rows(); ++k) own.tilt.root.lower(k, k) += is_void.cast<double>();
}

}  // namespace nestedsmoother
