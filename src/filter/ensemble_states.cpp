// The state of a filter that has an ensemble, or one Gaussian, for each parameter particle.
#include "filter/filter_state.h"
#include "gaussian/one_covariance.h"
#include "gaussian/smoother.h"

namespace nestedsmoother {
namespace {

class EnsembleStates : public FilterState {
 public:
  EnsembleStates(int particles, const Ensemble& each, int group_size)
      : ensembles_(particles, each), group_size_(group_size) {}

  std::unique_ptr<FilterState> clone() const override {
    return std::make_unique<EnsembleStates>(*this);
  }

  int group_size() const override { return group_size_; }
  Gaussians& group(int index) override { return ensembles_[index * group_size_]; }
  const LaggedStates& lagged(int slot) const override { return ensembles_[slot].lagged; }

  const Ensemble& particle(int slot, Ensemble& /*scratch*/) const override {
    return ensembles_[slot];
  }
  void restore(int slot, const Ensemble& saved) override { ensembles_[slot] = saved; }

  void copy(const std::vector<int>& sources, const FilterState& from,
            const Worker& worker) override {
    const std::vector<Ensemble>& others = static_cast<const EnsembleStates&>(from).ensembles_;
    worker.for_each(length(sources), [&](int slot, const Worker& /*helper*/) {
      if (sources[slot] != kKept) ensembles_[slot] = others[sources[slot]];
    });
  }

  void shift(int slot, const std::vector<double>& offsets) override {
    ensembles_[slot].shift(offsets);
  }

  void summarise(int group, Outcomes& outcomes) const override {
    const int states = outcomes.state_mean.rows();
    std::vector<double> moments(2 * static_cast<std::size_t>(states));
    const int end = std::min((group + 1) * group_size_, length(ensembles_));
    for (int slot = group * group_size_; slot < end; ++slot) {
      const Ensemble& ensemble = ensembles_[slot];
      ensemble.moments(moments.data(), moments.data() + states, states);
      copy_block(outcomes.state_mean.at(0, slot), as_column(moments.data()), states, 1);
      copy_block(outcomes.state_variance.at(0, slot), as_column(moments.data() + states), states,
                 1);
      outcomes.effective_members[slot] = ensemble.weights.effective_size();
    }
  }

  void look_back(const Weights& weights, int oldest, int newest, View means, View variances,
                 const Worker& worker) const override {
    worker.for_each(weights.size(), [&](int slot, const Worker& /*helper*/) {
      if (weights[slot] == 0) return;
      const Ensemble& ensemble = ensembles_[slot];
      const int rows = ensemble.lagged.shape.block_rows();
      std::vector<double> mean(rows);
      std::vector<double> variance(rows);
      go_back(ensemble, oldest, newest, [&](int age, ConstView members, Panel about) {
        kernels().moments(mean.data(), variance.data(), members, ensemble.weights.data(), rows,
                          ensemble.size());
        for (int i = 0; i < ensemble.lagged.shape.kernel_size(); ++i) {
          variance[i] += std::max(*about.entry(i, i), 0.0);
        }
        const int first = (oldest - age) * rows;
        copy_block(means.at(first, slot), as_column(mean.data()), rows, 1);
        copy_block(variances.at(first, slot), as_column(variance.data()), rows, 1);
      });
    });
  }

  void visit(const Weights& weights, int oldest, int newest,
             const Visitor& visitor) const override {
    for (int slot = 0; slot < weights.size(); ++slot) {
      if (weights[slot] == 0) continue;
      const Ensemble& ensemble = ensembles_[slot];
      const Covariances& present = ensemble.covariances;
      const LagShape& shape = ensemble.lagged.shape;
      if (oldest == 0) {
        visitor(0, slot,
                {ensemble.members, 0, ensemble.size(), ensemble.weights.data(), present.size(),
                 present.shared(),
                 [&](int member, int i, int j) { return present.entry(member, i, j); }});
        continue;
      }
      go_back(ensemble, oldest, newest, [&](int age, ConstView members, Panel about) {
        visitor(age, slot,
                {members, shape.first_state, ensemble.size(), ensemble.weights.data(),
                 shape.kernel_size(), true,
                 [&](int /*member*/, int i, int j) { return *about.entry(i, j); }});
      });
    }
  }

  void list_paths(const Weights& weights, int age, Paths& paths) const override {
    for (int slot = 0; slot < weights.size(); ++slot) {
      if (weights[slot] == 0) continue;
      const Ensemble& ensemble = ensembles_[slot];
      for (int j = 0; j < ensemble.size(); ++j) {
        paths.emplace_back(ensemble.lagged.mark(age, j), weights[slot] * ensemble.weights[j]);
      }
    }
  }

 private:
  template <typename Visit>
  static void go_back(const Ensemble& ensemble, int oldest, int newest, const Visit& visit) {
    Matrix covariance;
    Matrix scratch;
    BackwardPass<OneCovariance>(1).run(
        ensemble.lagged, ensemble.members, ensemble.size(),
        ensemble.covariances.mean(ensemble.weights, covariance, scratch), newest, oldest, visit);
  }

  std::vector<Ensemble> ensembles_;
  int group_size_;
};

}  // namespace

std::unique_ptr<FilterState> make_ensembles(int particles, const Ensemble& each, int group_size) {
  return std::make_unique<EnsembleStates>(particles, each, group_size);
}

}  // namespace nestedsmoother
