// The likelihood of one series up to a row. Each candidate's filter goes through all the rows, and
// is handed to the particle that takes its place.
#pragma once

#include <functional>
#include <optional>

#include "filter/state_filter.h"
#include "target/shared_replay.h"
#include "target/target.h"

namespace nestedsmoother {

// One evaluation asks for this: see StateFilter::replay().
struct Replay {
  const Particles& particles;
  const Row& last;
  PaddedVector& earlier;
};

// Does a replay elsewhere, with the very same result, or else calls its second argument.
using Dispatch = std::function<void(const Replay&, const std::function<void()>&)>;

class SeriesTarget : public Target {
 public:
  // The `outcomes` are those of the particles. `dispatch` may be empty.
  SeriesTarget(StateFilter& filter, Outcomes& outcomes, Dispatch dispatch)
      : filter_(&filter),
        outcomes_(&outcomes),
        candidate_outcomes_(outcomes),
        dispatch_(std::move(dispatch)) {}

  // From now on the candidates use the covariances of these parameters.
  void share_covariances(const Model& model, const std::vector<double>& centre) {
    shared_.emplace(model, *filter_, centre);
  }

  // Must come first, for each row. The `states` are those of the particles.
  void end_at(const Row& last, FilterState& states) {
    last_ = &last;
    states_ = &states;
  }

  bool is_noisy() const override { return filter_->resamples(); }

  void evaluate(const Matrix& candidates, const Draws& draws, LogLikelihoods& out,
                const Worker& worker) override {
    if (!candidate_states_) candidate_states_ = filter_->make_state();
    candidate_outcomes_.begin(Weights(candidates.columns()));
    const Streams streams{is_noisy() ? draws.branch(0) : draws, !is_noisy()};
    const Particles particles{*candidate_states_, candidates, candidate_outcomes_, streams};
    const auto replay = [&] { filter_->replay(particles, *last_, out.earlier, worker); };
    if (shared_) {
      shared_->replay(particles, *last_, out.earlier, worker);
    } else {
      dispatch_ ? dispatch_({particles, *last_, out.earlier}, replay) : replay();
    }
    out.newest = candidate_outcomes_.log_likelihood;
  }

  void copy_candidates(const std::vector<int>& sources, const Worker& worker) override {
    copy(sources, *candidate_states_, candidate_outcomes_, worker);
  }
  void copy_particles(const std::vector<int>& sources, const Worker& worker) override {
    copy(sources, *states_, *outcomes_, worker);
  }

 private:
  void copy(const std::vector<int>& sources, const FilterState& states, const Outcomes& outcomes,
            const Worker& worker) {
    states_->copy(sources, states, worker);
    for (int slot = 0; slot < length(sources); ++slot) {
      if (sources[slot] != FilterState::kKept) outcomes_->copy(slot, outcomes, sources[slot]);
    }
  }

  StateFilter* filter_;
  Outcomes* outcomes_;
  Outcomes candidate_outcomes_;
  std::unique_ptr<FilterState> candidate_states_;
  Dispatch dispatch_;
  std::optional<SharedReplay> shared_;
  const Row* last_ = nullptr;
  FilterState* states_ = nullptr;
};

}  // namespace nestedsmoother
