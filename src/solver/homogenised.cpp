#include "solver/homogenised.h"

#include <utility>

namespace nestedsmoother {

HomogenisedScheme::HomogenisedScheme(Evaluator& evaluator, Diffusion& diffusion)
    : evaluator_(&evaluator),
      diffusion_(&diffusion),
      plan_(&evaluator.model().averaging),
      size_(evaluator.model().states()),
      homogeniser_(evaluator, *plan_),
      mean_drift_(evaluator, homogeniser_),
      flow_(make_runge_kutta(mean_drift_)) {
  for (int row = 0; row < size_; ++row) {
    for (int column = 0; column < size_; ++column) {
      carrying_.push_back({row, length(links_), column});
      links_.push_back({row, column});
    }
  }
  before_.reshape(plan_->modes);
  after_.reshape(plan_->modes);
}

void HomogenisedScheme::take(View states, int members, const Step& step, ConstView normals) {
  flow(states, members, step.part(0, 2));
  kick(states, members, step, normals);
  if (!plan_->has_steady_laws) let_fast_states_follow(states, members, step, true);
  flow(states, members, step.part(1, 2));
  if (!plan_->has_steady_laws) let_fast_states_follow(states, members, step, false);
}

void HomogenisedScheme::flow(View states, int members, const Step& half) {
  flow_->advance(states, members, half, false);
  evaluator_->keep_in_bounds(states, members, half.at(0.5), Cause::kDrift);
}

// A mode's integral over the step is kBridge * (its first value + its last) + kResidual * (a
// standard normal draw).
void HomogenisedScheme::find_weights(const Step& step) {
  const double duration = step.length;
  const std::tuple wanted(evaluator_->revision(), duration, step.start.fast_speed);
  if (std::exchange(weighed_for_, wanted) == wanted && plan_->has_steady_laws) return;
  const FastLaws& laws = homogeniser_.laws();
  mode_weights_.reshape(plan_->products * kWeights, laws.period());
  state_weights_.reshape(2 * length(plan_->states), laws.period());
  for (int at = 0; at < laws.period(); at += kLanes) {
    for (int place = 0; place < length(plan_->states); ++place) {
      const Lanes left = Relaxation(laws.rate(place, 1, at) * duration).left;
      lanes_at(state_weights_[2 * place] + at) = left;
      lanes_at(state_weights_[2 * place + 1] + at) = (1 - left.square()).sqrt();
    }
    for (const Cluster& cluster : plan_->clusters) {
      for (int mode = 0; mode < length(cluster.modes); ++mode) {
        const Lanes rate = laws.rate(cluster, mode, at);
        const Lanes left = Relaxation(rate * duration).left;
        const Lanes bridge = (1 - left) / ((1 + left) * rate);
        const int first = (cluster.first_product + mode) * kWeights;
        lanes_at(mode_weights_[first + kBridge] + at) = bridge;
        lanes_at(mode_weights_[first + kResidual] + at) =
            (2 * (duration - 2 * bridge).max(0) / rate).sqrt();
      }
    }
  }
}

void HomogenisedScheme::kick(View states, int members, const Step& step, ConstView normals) {
  const Moment middle = step.at(0.5);
  homogeniser_.expand(states, members, middle);
  find_weights(step);
  kicks_.reset(size_, members);
  scores_.reshape(length(plan_->states), members);
  if (!plan_->own_variances.empty() && normals.data != nullptr) {
    diffusion_->evaluate(states, members, middle);
    homogeniser_.average_noise(diffusion_->outputs(), states, members, middle);
    diffusion_->add_draws(kicks_, normals, step.length);
  }
  for (int j = 0; j < members; j += kLanes) kick_run(states, normals, j);
  homogeniser_.add_induced_drift(kicks_, step.length, states, members, middle, step.length);
  for (const AveragedState& own : plan_->states)
    std::fill_n(states[own.state], padded(members), 0.0);
  combine(states, 1, kicks_, 1, size_, members);
  evaluator_->keep_in_bounds(states, members, middle);
}

void HomogenisedScheme::kick_run(ConstView states, ConstView normals, int member) {
  const FastLaws& laws = homogeniser_.laws();
  const int at = laws.column(member);
  for (int place = 0; place < length(plan_->states); ++place) {
    const AveragedState& own = plan_->states[place];
    const Lanes first = lanes_at(states[own.state] + member);
    Lanes score = lanes_at(state_weights_[2 * place] + at) * laws.score(place, first, at);
    if (normals.data != nullptr) {
      score +=
          lanes_at(state_weights_[2 * place + 1] + at) * lanes_at(normals[own.source] + member);
    }
    const Lanes last = laws.value(place, score, at);
    lanes_at(scores_[place] + member) = score;
    lanes_at(kicks_[own.state] + member) = last;
    laws.modes(before_, place, first, at);
    laws.modes(after_, place, last, at);
  }
  for (const Cluster& cluster : plan_->clusters) {
    for (int mode = 0; mode < length(cluster.modes); ++mode) {
      const Lanes integral =
          weight(cluster.first_product + mode, kBridge, at) *
          (laws.product(cluster, mode, before_) + laws.product(cluster, mode, after_));
      for (int row = 0; row < length(cluster.rows); ++row) {
        lanes_at(kicks_[cluster.rows[row]] + member) +=
            integral * homogeniser_.coefficient(cluster.term(row, mode), member);
      }
    }
    if (normals.data != nullptr) add_residuals(cluster, normals, member);
  }
}

// With a draw for each mode or, if that takes fewer, for each row.
void HomogenisedScheme::add_residuals(const Cluster& cluster, ConstView normals, int member) {
  const int at = homogeniser_.laws().column(member);
  const int rows = length(cluster.rows);
  const int modes = length(cluster.modes);
  const auto load = [&](int row, int mode) {
    return weight(cluster.first_product + mode, kResidual, at) *
           homogeniser_.coefficient(cluster.term(row, mode), member);
  };
  const auto add = [&](int row, int source, const auto& own) {
    lanes_at(kicks_[cluster.rows[row]] + member) +=
        own * lanes_at(normals[cluster.first_source + source] + member);
  };
  if (modes <= rows) {
    for (int row = 0; row < rows; ++row) {
      for (int mode = 0; mode < modes; ++mode) add(row, mode, load(row, mode));
    }
    return;
  }
  covariance_.reset(rows, rows);
  for (int row = 0; row < rows; ++row) {
    for (int other = 0; other <= row; ++other) {
      for (int mode = 0; mode < modes; ++mode)
        covariance_(row, other) += load(row, mode) * load(other, mode);
    }
  }
  root_.factor(covariance_,
               [&](int row) -> Lanes { return 1e-14 * covariance_(row, row) + 1e-300; });
  for (int row = 0; row < rows; ++row) {
    for (int source = 0; source <= row; ++source) add(row, source, root_.lower(row, source));
  }
}

// The laws have moved with the other states, by a kick or along their drift. The fast states catch
// up by as much as they would have within the step. Left behind, they would have pushed the others
// on their way, so that push is given now.
void HomogenisedScheme::let_fast_states_follow(View states, int members, const Step& step,
                                               bool is_after_kick) {
  homogeniser_.expand(states, members, step.at(is_after_kick ? 0.5 : 1));
  const FastLaws& laws = homogeniser_.laws();
  for (int j = 0; j < members; j += kLanes) {
    for (int place = 0; place < length(plan_->states); ++place) {
      auto own = lanes_at(states[plan_->states[place].state] + j);
      const Relaxation relaxation(laws.rate(place, 1, j) * step.length);
      laws.modes(before_, place, own, j);
      own += (is_after_kick ? relaxation.after_one() : relaxation.after_two()) *
             (laws.value(place, lanes_at(scores_[place] + j), j) - own);
      laws.modes(after_, place, own, j);
      lanes_at(scores_[place] + j) = laws.score(place, own, j);
    }
    for (const Cluster& cluster : plan_->clusters) {
      for (int mode = 0; mode < length(cluster.modes); ++mode) {
        const Lanes integral =
            (laws.product(cluster, mode, before_) - laws.product(cluster, mode, after_)) /
            laws.rate(cluster, mode, j);
        for (int row = 0; row < length(cluster.rows); ++row) {
          lanes_at(states[cluster.rows[row]] + j) +=
              integral * homogeniser_.coefficient(cluster.term(row, mode), j);
        }
      }
    }
  }
  evaluator_->keep_in_bounds(states, members, step.at(0.5));
}

void HomogenisedScheme::advance(View states, int members, const Step& step, bool linearise) {
  if (linearise) differentiate(states, members, step);
  take(states, members, step, {});
}

// By central differences, over a small share of each state's size or of its starting sd.
void HomogenisedScheme::differentiate(ConstView states, int members, const Step& step) {
  constexpr double kShare = 1e-5;
  jacobian_.reshape(size_ * size_, members);
  for (int column = 0; column < size_; ++column) {
    const double sd = evaluator_->model().initial[column].sd;
    const auto nudge = [&](int j) {
      return kShare * (lanes_at(states[column] + j).abs() + 0.01 * (sd > 0 ? sd : 1));
    };
    for (const int side : {0, 1}) {
      Matrix& probe = probes_[side];
      copy_rows(probe, states, size_, members);
      for (int j = 0; j < members; j += kLanes)
        lanes_at(probe[column] + j) += (2 * side - 1) * nudge(j);
      take(probe, members, step, {});
    }
    for (int j = 0; j < members; j += kLanes) {
      for (int row = 0; row < size_; ++row) {
        lanes_at(jacobian_[row * size_ + column] + j) =
            (lanes_at(probes_[1][row] + j) - lanes_at(probes_[0][row] + j)) / (2 * nudge(j));
      }
    }
  }
}

void HomogenisedScheme::carry(View directions, int blocks) {
  Matrix& carried = probes_[0];
  carried.reset(size_ * blocks, jacobian_.columns());
  run_program(carrying_, {carried, jacobian_, directions, carried.columns(), blocks});
  combine(directions, 0, carried, 1, carried.rows(), carried.columns());
}

}  // namespace nestedsmoother
