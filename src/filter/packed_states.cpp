// The state of a Gaussian filter whose parameter particles lie along the lanes.
#include "filter/filter_state.h"
#include "gaussian/pack.h"
#include "gaussian/smoother.h"

namespace nestedsmoother {
namespace {

class PackedStates : public FilterState {
 public:
  PackedStates(int particles, int width, const LagShape& shape)
      : particles_(particles), width_(width), packs_((particles + width - 1) / width) {
    for (Gaussians& pack : packs_) size_up(pack, width, shape);
  }

  std::unique_ptr<FilterState> clone() const override {
    return std::make_unique<PackedStates>(*this);
  }

  int group_size() const override { return width_; }
  Gaussians& group(int index) override { return packs_[index]; }
  const LaggedStates& lagged(int slot) const override { return packs_[slot / width_].lagged; }

  const Ensemble& particle(int slot, Ensemble& scratch) const override {
    const Gaussians& pack = packs_[slot / width_];
    if (scratch.size() != 1 || scratch.lagged.count != pack.lagged.count) {
      size_up(scratch, 1, pack.lagged.shape);
      scratch.weights.equalise(1);
    }
    scratch.copy_member(0, pack, slot % width_);
    return scratch;
  }
  void restore(int slot, const Ensemble& saved) override {
    packs_[slot / width_].copy_member(slot % width_, saved, 0);
  }

  void copy(const std::vector<int>& sources, const FilterState& from,
            const Worker& /*worker*/) override {
    const std::vector<Gaussians>& others = static_cast<const PackedStates&>(from).packs_;
    for (int slot = 0; slot < particles_; ++slot) {
      const int source = sources[slot];
      if (source == kKept) continue;
      packs_[slot / width_].copy_member(slot % width_, others[source / width_], source % width_);
    }
  }

  void shift(int slot, const std::vector<double>& offsets) override {
    Ensemble own;
    particle(slot, own);
    own.shift(offsets);
    restore(slot, own);
  }

  void summarise(int index, Outcomes& outcomes) const override {
    const Gaussians& pack = packs_[index];
    for (int i = 0; i < pack.members.rows(); ++i) {
      std::copy_n(pack.members[i], count(index), outcomes.state_mean[i] + index * width_);
      if (i >= pack.covariances.size()) continue;  // a path's variances stay zero
      std::copy_n(Pack::entry(pack.covariances.block(0), i, i), count(index),
                  outcomes.state_variance[i] + index * width_);
    }
  }

  void look_back(const Weights& weights, int oldest, int newest, View means, View variances,
                 const Worker& worker) const override {
    worker.for_each(length(packs_), [&](int index, const Worker& /*helper*/) {
      const int rows = packs_[index].members.rows();
      go_back(index, weights, oldest, newest, [&](int age, ConstView members, Panel about) {
        const int first = (oldest - age) * rows;
        copy_block(means.at(first, index * width_), members, rows, count(index));
        fill_block(variances.at(first, index * width_), 0, rows, count(index));
        for (int i = 0; i < packs_[index].covariances.size(); ++i) {
          std::transform(about.entry(i, i), about.entry(i, i) + count(index),
                         variances[first + i] + index * width_,
                         [](double variance) { return std::max(variance, 0.0); });
        }
      });
    });
  }

  void visit(const Weights& weights, int oldest, int newest,
             const Visitor& visitor) const override {
    constexpr double kWhole = 1;
    for (int index = 0; index < length(packs_); ++index) {
      const Gaussians& pack = packs_[index];
      const auto show = [&](int age, ConstView members, const auto& entry) {
        for (int lane = 0; lane < count(index); ++lane) {
          if (weights[index * width_ + lane] == 0) continue;
          visitor(age, index * width_ + lane,
                  {members.at(0, lane), 0, 1, &kWhole, pack.covariances.size(), true,
                   [&](int /*member*/, int i, int j) { return entry(i, j)[lane]; }});
        }
      };
      if (oldest == 0) {
        show(0, pack.members,
             [&](int i, int j) { return Pack::entry(pack.covariances.block(0), i, j); });
        continue;
      }
      go_back(index, weights, oldest, newest, [&](int age, ConstView members, Panel about) {
        show(age, members, [&](int i, int j) { return about.entry(i, j); });
      });
    }
  }

  void list_paths(const Weights& weights, int age, Paths& paths) const override {
    for (int slot = 0; slot < particles_; ++slot) {
      if (weights[slot] > 0)
        paths.emplace_back(lagged(slot).mark(age, slot % width_), weights[slot]);
    }
  }

 private:
  // Skips a pack that has no weight.
  template <typename Visit>
  void go_back(int index, const Weights& weights, int oldest, int newest,
               const Visit& visit) const {
    const Gaussians& pack = packs_[index];
    const double* const own = weights.data() + index * width_;
    if (*std::max_element(own, own + count(index)) == 0) return;
    BackwardPass<Pack>(width_).run(pack.lagged, pack.members, count(index),
                                   pack.covariances.block(0), newest, oldest, visit);
  }

  static void size_up(Gaussians& pack, int width, const LagShape& shape) {
    pack.members.reset(shape.states, width);
    pack.covariances.reset(width, shape.gaussian, width);
    pack.lagged.reset(shape, width, width);
  }

  int count(int index) const { return std::min(width_, particles_ - index * width_); }

  int particles_;
  int width_;
  std::vector<Gaussians> packs_;
};

}  // namespace

std::unique_ptr<FilterState> make_packs(int particles, int width, const LagShape& shape) {
  return std::make_unique<PackedStates>(particles, width, shape);
}

}  // namespace nestedsmoother
