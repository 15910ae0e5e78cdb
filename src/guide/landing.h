// The last noise before a sharp row. The guide's one linear map would miss the data by more than
// their error, so each member gets a map of its own, by finite differences.
#pragma once

#include "guide/guide.h"

namespace nestedsmoother {

class Lander {
 public:
  explicit Lander(Mover& mover) : mover_(&mover) {}

  // As the kernel `steer`. Plain members would miss the row, and so defend nothing. If its `site`
  // is given, they are steered by that alone, which goes into everyone's `log_weights`.
  void steer(const GuidedMove& own, const SteeredMembers& members, const Potential* site,
             double* log_weights) {
    const Steering shared = own.steering(mover_->sources(own.move));
    guess(own, members);
    // Euler's step is linear in its last noise, and others need a second look.
    const bool is_linear =
        own.move.step.scheme == SchemeKind::kEuler && !mover_->has_process(own.move);
    for (int looks = is_linear ? 1 : 2; looks > 0; --looks) {
      try_guesses(own, members, shared.sources);
      for (int j = 0; j < members.columns; j += kLanes) {
        fit_map(own, j, members.columns);
        find_tilt(tilt_, own.after);
        if (looks > 1) {
          keep_guess(tilt_.root, tilt_.pull, j);
          continue;
        }
        // Steers those that are not `kept`, and gives the log of the tilt's density for all.
        const auto apply = [&](const Tilt& tilt, const Lanes& kept) {
          Steering steering = shared;
          steering.gain = nullptr;
          steering.pull = tilt.pull.data();
          steering.root = tilt.root.lower.data();
          Lanes logs = Lanes::Zero();
          kernels().steer(steering, {members.states.at(0, j), members.normals.at(0, j), kept.data(),
                                     logs.data(), members.scratch, kLanes});
          return logs;
        };
        const Lanes is_plain = lanes_at(members.is_plain + j);
        Lanes logs = apply(tilt_, is_plain);
        if (site != nullptr) {
          find_tilt(plain_tilt_, *site);
          const Lanes plain_logs = apply(plain_tilt_, 1 - is_plain);
          logs = apply(tilt_, Lanes::Ones()) - plain_logs;
          lanes_at(log_weights + j) -= plain_logs;
        }
        lanes_at(members.log_ratios + j) += logs;
      }
    }
  }

 private:
  static constexpr double kNudge = 1.0 / 64;

  // The first guess at a member's draws is their mean under the guide.
  void guess(const GuidedMove& own, const SteeredMembers& members) {
    guesses_.reshape(own.gain.rows(), members.columns);
    for (int j = 0; j < members.columns; j += kLanes) {
      tilt_.pull = own.tilt.pull;
      for (int i = 0; i < own.gain.columns(); ++i) {
        const Lanes offset = lanes_at(members.states[i] + j) - own.spread.centre[i];
        for (int k = 0; k < own.gain.rows(); ++k) tilt_.pull[k] -= own.gain(k, i) * offset;
      }
      keep_guess(own.tilt.root, tilt_.pull, j);
    }
  }

  void keep_guess(const LaneRoot& root, LaneMatrix& aims, int column) {
    root.divide(aims);
    for (int k = 0; k < aims.rows(); ++k) lanes_at(guesses_[k] + column) = aims[k];
  }

  // Takes the step at the guesses, and again with each of them nudged. The noise in directions that
  // are not steered is the member's own.
  void try_guesses(const GuidedMove& own, const SteeredMembers& members, int sources) {
    const int states = own.after.size();
    const int directions = guesses_.rows();
    const int columns = members.columns;
    const bool is_reduced = own.basis.rows() > 0;
    ends_.reshape(states, columns * (1 + directions));
    normals_.reshape(sources, ends_.columns());
    copy_block(normals_, is_reduced ? members.normals : View(guesses_), sources, columns);
    for (int k = 0; is_reduced && k < directions; ++k) {
      for (int j = 0; j < columns; j += kLanes) {
        Lanes change = lanes_at(guesses_[k] + j);
        for (int s = 0; s < sources; ++s) change -= own.basis(k, s) * lanes_at(normals_[s] + j);
        for (int s = 0; s < sources; ++s) lanes_at(normals_[s] + j) += own.basis(k, s) * change;
      }
    }
    copy_block(ends_, members.states, states, columns);
    for (int k = 0; k < directions; ++k) {
      const int first = (1 + k) * columns;
      copy_block(ends_.at(0, first), members.states, states, columns);
      copy_block(normals_.at(0, first), normals_, sources, columns);
      for (int j = first; j < first + columns; j += kLanes) {
        if (!is_reduced) lanes_at(normals_[k] + j) += kNudge;
        for (int s = 0; is_reduced && s < sources; ++s) {
          lanes_at(normals_[s] + j) += kNudge * own.basis(k, s);
        }
      }
    }
    mover_->apply(own.move, ends_, normals_, ends_.columns(), Realism::kSmoothGivenSeed);
  }

  void fit_map(const GuidedMove& own, int column, int columns) {
    const int states = own.after.size();
    loads_.reshape(states, guesses_.rows());
    unmoved_.reshape(states);
    for (int i = 0; i < states; ++i) {
      const Lanes end = unmoved_[i] = lanes_at(ends_[i] + column);
      for (int k = 0; k < guesses_.rows(); ++k) {
        loads_(i, k) = (lanes_at(ends_[i] + (1 + k) * columns + column) - end) / kNudge;
        unmoved_[i] -= loads_(i, k) * lanes_at(guesses_[k] + column);
      }
    }
  }

  // A member whose trials overflow gets no steering, and may yet live.
  void find_tilt(Tilt& tilt, const Potential& target) {
    target_ = target;
    target_.recentre(unmoved_);
    const Lanes probe = target_.slope.probe();
    if (!(probe == 0).all()) {
      loads_.clear_lanes(probe != 0);
      target_.slope.clear_lanes(probe != 0);
    }
    tilt.find(loads_, target_);
  }

  Mover* mover_;
  Matrix guesses_;
  Matrix normals_;
  Matrix ends_;
  LaneMatrix loads_;
  LaneMatrix unmoved_;  // where the map puts a member without steered noise
  Potential target_;
  Tilt tilt_;
  Tilt plain_tilt_;
};

}  // namespace nestedsmoother
