// The state of a filter under every parameter particle. It needs no model.
#pragma once

#include <functional>
#include <memory>
#include <utility>
#include <vector>

#include "filter/ensemble.h"
#include "filter/outcomes.h"
#include "math/worker.h"

namespace nestedsmoother {

// The states under one particle at one time: a mixture of members, with a Gaussian about each.
struct Cloud {
  ConstView members;  // the states from `first_state` on
  int first_state;
  int count;
  const double* weights;
  int gaussian;  // how many leading states it covers
  bool shares_covariance;
  std::function<double(int member, int i, int j)> covariance;  // for j up to i
};

class FilterState {
 public:
  static constexpr int kKept = -1;

  virtual ~FilterState() = default;
  virtual std::unique_ptr<FilterState> clone() const = 0;

  // Particles come in groups of this many, which a filter takes through a row together.
  virtual int group_size() const = 0;
  virtual Gaussians& group(int index) = 0;
  virtual const LaggedStates& lagged(int slot) const = 0;

  // One particle, as it is saved and drawn from. The scratch may be used for it.
  virtual const Ensemble& particle(int slot, Ensemble& scratch) const = 0;
  virtual void restore(int slot, const Ensemble& saved) = 0;
  // Each slot takes that particle of `from`, or is kKept. `from` is of the same kind; if it is this
  // state, no source may be replaced itself.
  virtual void copy(const std::vector<int>& sources, const FilterState& from,
                    const Worker& worker) = 0;
  // See Ensemble::shift(). Different slots may be shifted at the same time.
  virtual void shift(int slot, const std::vector<double>& offsets) = 0;

  // Writes the states' moments, and the effective number of members.
  virtual void summarise(int group, Outcomes& outcomes) const = 0;
  // The smoothed moments of the particles with weight, a particle a column. The rows are a block of
  // states for each age, from `oldest` down to `newest`.
  virtual void look_back(const Weights& weights, int oldest, int newest, View means, View variances,
                         const Worker& worker) const = 0;
  // Shows the cloud of each particle with weight: at those ages, or at present if both are zero.
  using Visitor = std::function<void(int age, int slot, const Cloud&)>;
  virtual void visit(const Weights& weights, int oldest, int newest,
                     const Visitor& visitor) const = 0;
  // Adds each member's weight, with a mark that only members of one ancestry at that age share.
  using Paths = std::vector<std::pair<double, double>>;
  virtual void list_paths(const Weights& weights, int age, Paths& paths) const = 0;
};

// Owns a filter's state, and copies it when it is copied.
class OwnedState {
 public:
  OwnedState() = default;
  explicit OwnedState(std::unique_ptr<FilterState> state) : state_(std::move(state)) {}
  OwnedState(const OwnedState& other) : state_(other.state_ ? other.state_->clone() : nullptr) {}
  OwnedState(OwnedState&& other) = default;
  OwnedState& operator=(OwnedState other) {
    std::swap(state_, other.state_);
    return *this;
  }

  FilterState& operator*() const { return *state_; }
  FilterState* operator->() const { return state_.get(); }

 private:
  std::unique_ptr<FilterState> state_;
};

// An ensemble for each particle. Those of a group follow its first in memory.
std::unique_ptr<FilterState> make_ensembles(int particles, const Ensemble& each,
                                            int group_size = 1);
// A Gaussian for each particle, in packs of that width.
std::unique_ptr<FilterState> make_packs(int particles, int width, const LagShape& shape);

}  // namespace nestedsmoother
