#include "guide/voyage.h"

namespace nestedsmoother {
namespace {

constexpr double kLeastPlainShare = 1e-6;
constexpr double kFewPlain = 0.01;
constexpr double kMostPlainShare = 0.75;
constexpr double kRowsRemembered = 8;
constexpr double kFarthest = 5;  // sds of the guide, from its centre to the members' mean

}  // namespace

Voyage::Voyage(Solver& solver, double ess_threshold)
    : evaluator_(&solver.evaluator()),
      model_(&evaluator_->model()),
      ess_threshold_(ess_threshold),
      block_(Solver::block_size(*model_)),
      mover_(solver),
      lander_(mover_),
      pace_(solver),
      errors_(*evaluator_),
      likelihood_(*evaluator_) {}

// The weights give no sign of a mode that the guide does not know.
Lanes Voyage::plain_share() const {
  return has_folded.select(kMostPlainShare,
                           (roughness / 2).max(kLeastPlainShare).min(kMostPlainShare));
}

void Voyage::measure(const Swarm& swarm, const Shares& shares) {
  if (squares_) {
    // What the plain members have lost is left out, or their share would keep itself up.
    Lanes plain = Lanes::Zero();
    for (int j = 0; has_plain_ && j < swarm.columns(); j += kLanes) {
      plain += lanes_at(is_plain_[0] + j) * lanes_at(shares.weights[0] + j);
    }
    const Lanes kept = ((1 - plain_share()) / (1 - swarm.total(plain)).max(1e-3)).min(1);
    const Lanes growth = (kept * shares.squares / squares_->max(1e-300) - 1).min(kRowsRemembered);
    roughness += (growth - roughness) / kRowsRemembered;
    variance += shares.squares - *squares_;
  }
  squares_ = shares.squares;
  has_plain_ = false;
}

bool Voyage::look_ahead(Swarm& swarm, const Guide& guide, int index, const LaneFlags& is_alive) {
  const GuidedRow& own = guide.row(index);
  swarm.look_ahead(ahead_, own.departure);
  measure(swarm, ahead_);
  if (index == 0 || !model_->is_adaptive() || own.first_move == own.end_move) return false;
  const Spread& spread = guide.move(own.first_move).spread;
  swarm.find_means(scratch_, swarm.states, ahead_);
  LaneFlags is_astray = LaneFlags::Constant(false);
  for (int i = 0; i < scratch_.rows(); ++i) {
    Lanes room = (model_->stepping.variance_tolerance * spread.centre[i]).square();
    for (int k = 0; k <= i; ++k) room += (kFarthest * spread.root.lower(i, k)).square();
    is_astray = is_astray || (scratch_[i] - spread.centre[i]).square() > room;
  }
  return (is_astray && is_alive && ahead_.squares > 0).any();
}

// A member's chance is a mixture of its weights with the look ahead and without. The part of that
// which is due to the second is its chance of being plain. So the plain members make a filter of
// their own, which owes nothing to the guide.
void Voyage::resample(Swarm& swarm, const Draws& draws, const Hooks& hooks) {
  swarm.share_out(present_);
  const Lanes share = plain_share();
  plain_chances_.reshape(1, swarm.columns());
  for (int j = 0; j < swarm.columns(); j += kLanes) {
    auto chances = lanes_at(ahead_.weights[0] + j);
    const Lanes plain = share * lanes_at(present_.weights[0] + j) + 1e-300;
    chances = (1 - share) * chances + share * lanes_at(present_.weights[0] + j);
    lanes_at(plain_chances_[0] + j) =
        (plain / (chances + 2e-300)).max(kLeastPlainShare).min(1 - kLeastPlainShare);
  }
  const LaneFlags is_due = ahead_.squares * (ess_threshold_ * swarm.members()) > 1;
  if (!is_due.any()) return;
  for (int filter = 0; filter < swarm.filters(); ++filter) {
    if (!is_due[filter]) continue;
    const std::vector<int>& ancestors =
        swarm.resample(filter, ahead_.weights, draws.for_step(filter));
    if (hooks.resampled) hooks.resampled(filter, ancestors);
    for (int j = 0; j < swarm.members(); ++j) {
      ahead_.weights[0][swarm.column(filter, j)] = 1.0 / swarm.members();
      plain_chances_[0][swarm.column(filter, j)] =
          plain_chances_[0][swarm.column(filter, ancestors[j])];
    }
  }
  squares_ = is_due.select(1.0 / swarm.members(), ahead_.squares);
}

// By systematic sampling. Those that carry the weight are counted apart from the others, so that
// they cannot all be chosen.
void Voyage::choose_plain_members(const Swarm& swarm, const Draws& draws) {
  is_plain_.reshape(1, swarm.columns());
  has_plain_ = true;
  const double light = 0.1 / swarm.members();
  std::array<std::array<double, 2>, kLanes> reaches{};
  // The golden ratio spreads one uniform number over the lanes.
  const double start = draws.uniform(Purpose::kPlainMembers, 0);
  for (int filter = 0; filter < swarm.filters(); ++filter) {
    const double own = start + 0.6180339887498949 * filter;
    reaches[filter].fill(own - static_cast<int>(own));
  }
  for (int j = 0; j < swarm.columns(); ++j) {
    double& reach = reaches[j & (swarm.filters() - 1)][ahead_.weights[0][j] < light ? 1 : 0];
    reach += plain_chances_[0][j];
    reach -= is_plain_[0][j] = reach >= 1 ? 1 : 0;
  }
}

// The generator fills four rows at a time. So it gets runs of lanes as its rows, and wastes none.
View Voyage::draw_normals(const Move& move, const Draws& draws, Purpose purpose, int first,
                          int columns) {
  const int runs = mover_.sources(move) * columns / kLanes;
  normals_.reshape(runs + 1, kLanes);
  if (runs > 0) draws.normals(purpose, normals_, runs, kLanes, first);
  return {normals_[0], columns};
}

void Voyage::drift(Matrix& states, const Move& move, const Draws& draws, Purpose purpose) {
  for (int first = 0; first < states.columns(); first += block_) {
    const int columns = std::min(block_, states.columns() - first);
    mover_.apply(move, states.at(0, first), draw_normals(move, draws, purpose, first, columns),
                 columns);
  }
}

void Voyage::steer(Swarm& swarm, const GuidedMove& own, const Potential* site, const Draws& draws) {
  scratch_.reshape(4 * own.gain.rows() + 1);
  for (int first = 0; first < swarm.columns(); first += block_) {
    const int columns = std::min(block_, swarm.columns() - first);
    const SteeredMembers members{swarm.states.at(0, first),
                                 draw_normals(own.move, draws, Purpose::kSlowNoise, first, columns),
                                 is_plain_[0] + first,
                                 log_ratios_[0] + first,
                                 scratch_[0].data(),
                                 columns};
    if (own.lands) {
      lander_.steer(own, members, site, swarm.log_weights[0] + first);
    } else {
      kernels().steer(own.steering(mover_.sources(own.move)), members);
    }
    mover_.apply(own.move, swarm.states.at(0, first), members.normals, columns);
  }
}

void Voyage::follow(Swarm& swarm, const Guide& guide, int index, const Draws& draws,
                    const Hooks& hooks) {
  const GuidedRow& own = guide.row(index);
  resample(swarm, draws, hooks);
  choose_plain_members(swarm, draws);
  log_ratios_.reset(1, swarm.columns());
  for (int k = own.first_move; k < own.end_move; ++k) {
    stop_if_thread_cancelled();
    const Draws for_move = draws.for_step(k - own.first_move);
    if (hooks.moving) hooks.moving(guide.move(k).move, for_move, k + 1 == own.end_move);
    // A site knows only one side of a fold.
    const bool lands_plain = k + 1 == own.end_move && !has_folded.any() &&
                             (guide.move(k).has_sharp_target() && plain_share() > kFewPlain).any();
    steer(swarm, guide.move(k), lands_plain ? &own.site : nullptr, for_move);
  }
  kernels().divide_by_mixture(swarm.log_weights[0], log_ratios_[0], plain_chances_[0],
                              swarm.columns());
  weigh(swarm, own.row, own.errors);
}

void Voyage::go_unguided(Swarm& swarm, const Row& row, const Draws& draws, const Hooks& hooks) {
  swarm.share_out(ahead_);
  measure(swarm, ahead_);
  if (row.index > 0) resample(swarm, draws, hooks);
  int count = 0;
  const auto take = [&](const Move& move, bool is_last) {
    stop_if_thread_cancelled();
    const Draws for_move = draws.for_step(count++);
    if (hooks.moving) hooks.moving(move, for_move, is_last);
    drift(swarm.states, move, for_move, Purpose::kSlowNoise);
  };
  if (row.index == 0) take(start_of(row), row.steps == 0);
  for (pace_.begin(row, swarm.states, swarm.columns()); !pace_.done();) {
    const Step step = pace_.next(swarm.states);
    take({step}, pace_.done());
  }
  if (row.informative()) own_errors_.read(row, *evaluator_);
  weigh(swarm, row, own_errors_);
}

void Voyage::weigh(Swarm& swarm, const Row& row, const RowErrors& errors) {
  const int columns = swarm.columns();
  mark_non_finite(swarm.log_weights, swarm.states, model_->states(), columns);
  if (!row.informative()) return;
  signals_.reshape(model_->signal.outputs, columns);
  evaluator_->evaluate(model_->signal, signals_, swarm.states, columns, row.moment());
  if (!errors.series.empty()) weigh_errors(swarm, row, errors);
  for (const int series : row.series) {
    if (!model_->has_law(series)) continue;
    const std::vector<int>& rows = model_->laws[series].signals;
    arguments_.reshape(kMostSignals, columns);
    for (int k = 0; k < length(rows); ++k) std::copy_n(signals_[rows[k]], columns, arguments_[k]);
    densities_.reshape(1, columns);
    likelihood_.evaluate_members(series, arguments_, columns, row);
    likelihood_.log_densities(densities_[0]);
    combine(swarm.log_weights, 1, densities_, 1, 1, columns);
  }
}

// An sd of zero is left only where the guide knows the value, which must then be met.
void Voyage::weigh_errors(Swarm& swarm, const Row& row, const RowErrors& errors) {
  constexpr double kRootOfHalfOverPi = 0.3989422804014327;
  const int count = length(errors.series);
  const Matrix* const correlation_root = errors_.correlation_root(errors.series);
  inverse_sds_.reshape(count);
  Lanes log_peak = Lanes::Zero();
  for (int k = 0; k < count; ++k) {
    inverse_sds_[k] = errors.sds[k].max(1e-300).inverse();
    const double root = correlation_root == nullptr ? 1 : (*correlation_root)[k][k];
    const Lanes peak = (errors.sds[k] == 0).select(1, inverse_sds_[k] * (kRootOfHalfOverPi / root));
    kernels().add_logs(log_peak.data(), peak.data(), kLanes);
  }
  scratch_.reshape(count);
  for (int j = 0; j < swarm.columns(); j += kLanes) {
    for (int k = 0; k < count; ++k) {
      scratch_[k] = row.values[errors.series[k]] - lanes_at(signals_[errors.series[k]] + j);
    }
    whiten(scratch_, inverse_sds_, correlation_root);
    Lanes sum = log_peak;
    for (int k = 0; k < count; ++k) sum -= 0.5 * scratch_[k].square();
    lanes_at(swarm.log_weights[0] + j) += sum;
  }
}

}  // namespace nestedsmoother
