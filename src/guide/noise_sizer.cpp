#include "guide/noise_sizer.h"

namespace nestedsmoother {
namespace {

// A step whose noise is steered by less than this says little about the size of that noise.
constexpr double kSlightSteering = 0.2;
// Where the size of the noise matters less than this, it is not measured for some steps.
constexpr double kSlightSizing = 0.02;
constexpr int kSkippedMoves = 8;
// Noise that all but vanishes at one point is a wall, of which a parabola would make a needle. So
// the log chance may fall there by only so much, and by so many times its rise at the other point.
constexpr double kDeepestFall = 0.5;
constexpr double kFallForRise = 2;

}  // namespace

void NoiseSizer::begin(const LaneFlags& is_alive, bool is_settled) {
  is_alive_ = is_alive;
  is_settled_ = is_settled;
  skipped_moves_ = 0;
}

// Takes the points through the move: without noise, and then with one sd of each steered draw.
void NoiseSizer::try_draws(const GuidedMove& own) {
  const int states = model_->states();
  const int directions = own.gain.rows();
  own.spread.place(normals_, 0, *model_);
  const int columns = normals_.columns();
  points_.reshape(states, columns * (1 + directions));
  for (int k = 0; k <= directions; ++k) {
    copy_block(points_.at(0, k * columns), normals_, states, columns);
  }
  normals_.reset(mover_->sources(own.move), points_.columns());
  for (int k = 0; k < directions; ++k) {
    for (int j = (1 + k) * columns; j < (2 + k) * columns; j += kLanes) {
      if (own.basis.rows() == 0) lanes_at(normals_[k] + j) = 1;
      for (int s = 0; s < own.basis.columns(); ++s) lanes_at(normals_[s] + j) = own.basis(k, s);
    }
  }
  mover_->apply(own.move, points_, normals_, points_.columns(), Realism::kSmooth);
}

void NoiseSizer::find_loads(const GuidedMove& own, int column) {
  const int columns = point_columns(model_->states());
  loads_.reshape(model_->states(), own.gain.rows());
  for (int i = 0; i < loads_.rows(); ++i) {
    for (int k = 0; k < loads_.columns(); ++k) {
      loads_(i, k) =
          lanes_at(points_[i] + (1 + k) * columns + column) - lanes_at(points_[i] + column);
    }
  }
}

// One step's noise need not reach the data alone, if the earlier steps have spread the states.
void NoiseSizer::average_over_past(const GuidedMove& own, const Potential& ahead) {
  own.map.carry_mean(mean_, own.forward.mean, own.spread);
  averaged_ = ahead;
  averaged_.recentre(mean_);
  own.forward.factor(root_);
  multiply(loads_, own.map.slopes, root_.lower);
  tilt_.find(loads_, averaged_);
  tilt_.average(averaged_);
}

// The centre's column must come first.
NoiseSizer::Chance NoiseSizer::chance_at(const GuidedMove& own, int column) {
  find_loads(own, column);
  tilt_.find(loads_, averaged_);
  if (column == 0) {
    usual_loads_ = loads_;
    marginal_ = averaged_;
    tilt_.average(marginal_);
  }
  Lanes twice = Lanes::Zero();
  for (int k = 0; k < loads_.columns(); ++k) {
    Lanes pull = Lanes::Zero();
    for (int i = 0; i < loads_.rows(); ++i) {
      pull += marginal_.slope[i] * loads_(i, k);
      for (int j = 0; j < loads_.rows(); ++j) {
        twice -= loads_(i, k) * marginal_.precision(i, j) * loads_(j, k);
      }
    }
    twice += pull.square();
  }
  return {tilt_.log_mass(), twice / 2};
}

Lanes NoiseSizer::misfit_of_loads(const Potential& ahead) const {
  Lanes sum = Lanes::Zero();
  for (int i = 0; i < loads_.rows(); ++i) {
    for (int k = 0; k < loads_.columns(); ++k) {
      sum += ahead.precision(i, i) * mean_squares_[k] *
             ((loads_(i, k) - usual_loads_(i, k)) / kPointReach).square();
    }
  }
  return sum;
}

Lanes NoiseSizer::weigh(GuidedMove& own, const Potential& ahead, double gap) {
  own.size.centre.reshape(0);
  if (!is_needed() || own.move.is_start) return Lanes::Zero();
  const int states = model_->states();
  const int directions = own.gain.rows();
  Lanes strength = own.shrinkage();
  for (int k = 0; k < directions; ++k) strength += own.tilt.pull[k].square();
  const bool is_steered = (strength > kSlightSteering).any();
  // Any change in the size of the noise then counts, even one too small for the Gaussian to show.
  const LaneFlags is_sharp = is_alive_ && own.has_sharp_target();
  if (!is_sharp.any() && (!is_steered || --skipped_moves_ >= 0)) return Lanes::Zero();

  try_draws(own);
  average_over_past(own, ahead);
  own.size.flatten(own.spread.centre);
  scores_.reset(states, states);
  for (int i = 0; i < states; ++i) scores_(i, i) = 1;
  own.spread.root.solve(scores_);
  mean_squares_ = own.tilt.pull;
  own.tilt.root.divide(mean_squares_);
  for (int k = 0; k < directions; ++k) mean_squares_[k] = mean_squares_[k].square() + 1;

  // A state that sizes this step's noise sizes that of the others in the gap too. Together they
  // bend the log chance by the square of their number, of which each takes its share.
  const double steps = std::max(gap / own.move.step.length, 1.0);
  const Chance usual = chance_at(own, 0);
  const auto rise_at = [&](int column) -> Lanes {
    const Chance own_chance = chance_at(own, column);
    return steps * (own_chance.whole - usual.whole) -
           (steps - 1) * (own_chance.linear - usual.linear);
  };
  Lanes misfit = is_sharp.cast<double>();
  Lanes effect = Lanes::Zero();
  for (int k = 0; k < states; ++k) {
    const Lanes first = rise_at(pair_column(k, 0));
    misfit += misfit_of_loads(ahead);
    pivots_ = tilt_.root.inverse_pivots;
    const Lanes second = rise_at(pair_column(k, 1));
    const Lanes above = first.max(-kDeepestFall - kFallForRise * second.max(0));
    const Lanes below = second.max(-kDeepestFall - kFallForRise * first.max(0));
    // Where the noise is too large, the curvature is slight, and the next pass would overshoot. So
    // it is at least Fisher's information until the passes have settled.
    Lanes least = Lanes::Zero();
    for (int l = 0; l < directions && !is_settled_; ++l) {
      const Lanes ratio = pivots_[l] * tilt_.root.lower(l, l);
      least += steps * ((ratio - 1) / kPointReach).square() / (2 * ratio);
    }
    effect += above.abs() + below.abs();
    own.size.add_site(scores_, k, (above - below) / (2 * kPointReach),
                      (-(above + below) / (kPointReach * kPointReach)).max(least));
  }
  if (!(is_alive_ && effect + misfit > kSlightSizing).any()) skipped_moves_ = kSkippedMoves;
  return misfit;
}

}  // namespace nestedsmoother
