// The exact filter of a process that has only a few regimes. Each is a member, whose weight is its
// probability. For smoothing there are several copies of each, and every copy draws the regime that
// it came from, so the copies' paths are independent draws from the smoothed law.
#include "filter/ensemble_filter.h"
#include "process/regimes.h"

namespace nestedsmoother {
namespace {

class RegimeFilter : public EnsembleFilter {
 public:
  RegimeFilter(const Model& model, const FilterSettings& settings, int workers)
      : EnsembleFilter(model, settings, workers),
        count_(settings.regimes.columns()),
        copies_(settings.members / count_),
        tools_(workers, &model, &this->settings().regimes) {}

  bool is_smooth() const override { return true; }

 private:
  struct Tools {
    Tools(const Model* model, const Matrix* listed)
        : evaluator(*model), regimes(evaluator, *listed, listed->columns()) {}

    Evaluator evaluator;
    Regimes regimes;
    std::vector<double> chances;
    std::vector<int> ancestors;
    std::vector<double> scratch;
    PaddedVector log_densities;
  };

  // Copy c of regime k is member c * count + k.
  void start_group(const Group& group) override {
    Ensemble& ensemble = ensemble_of(group);
    members().start(ensemble, {});
    for (int copy = 0; copy < copies_; ++copy)
      copy_block(ensemble.members.at(0, copy * count_), settings().regimes, model().states(),
                 count_);
  }

  void advance(const Group& group, const Row& row, bool remembered) override {
    Tools& tools = tools_[group.worker];
    Ensemble& ensemble = ensemble_of(group);
    const auto expect = [&](bool is_listed) {
      if (!is_listed) throw ModelFault("regime", 0, row.time);
    };
    const auto share_out = [&] {
      for (int j = 0; j < ensemble.size(); ++j)
        ensemble.weights[j] = tools.chances[j % count_] / copies_;
    };
    tools.evaluator.share(group.parameters());
    if (row.index == 0) {
      expect(tools.regimes.find_start(tools.chances, row.start_moment()));
      share_out();
    }
    if (adds_block(row)) ensemble.add_lagged_block();
    for (Way way(row, model()); !way.done();) {
      const Step step = way.next();
      expect(tools.regimes.find_transitions(step));
      const Matrix& transitions = tools.regimes.transitions();
      tools.chances.assign(count_, 0);
      for (int from = 0; from < count_; ++from) {
        for (int to = 0; to < count_; ++to)
          tools.chances[to] += copies_ * ensemble.weights[from] * transitions[from][to];
      }
      if (remembered && ensemble.lagged.kept()) {
        draw_pasts(
            ensemble, tools,
            {group.particles.streams.draws.seed, row.index, static_cast<std::uint32_t>(step.index),
             0, static_cast<std::uint32_t>(group.first)});
      }
      share_out();
    }
  }

  void draw_pasts(Ensemble& ensemble, Tools& tools, const Draws& draws) const {
    tools.ancestors.resize(ensemble.size());
    for (int to = 0; to < count_; ++to) {
      for (int copy = 0; copy < copies_; ++copy) {
        double left = draws.uniform(Purpose::kMemberResampling, copy * count_ + to) *
                      tools.chances[to] / copies_;
        int from = 0;
        for (; from + 1 < count_; ++from) {
          if ((left -= ensemble.weights[from] * tools.regimes.transitions()[from][to]) < 0) break;
        }
        tools.ancestors[copy * count_ + to] = copy * count_ + from;
      }
    }
    Matrix& rows = ensemble.lagged.rows;
    copy_block(rows, ensemble.members, model().states(), ensemble.size());
    for (int i = 0; i < rows.rows(); ++i) {
      tools.scratch.assign(rows[i], rows[i] + ensemble.size());
      for (int j = 0; j < ensemble.size(); ++j) rows[i][j] = tools.scratch[tools.ancestors[j]];
    }
  }

  LawForecast forecast_law(const EnsembleTask& task, int series, double uniform,
                           bool /*with_slope*/) override {
    return members().forecast_law(task, series, count_, uniform);
  }

  Estimate analyse(const EnsembleTask& task, Forecast& /*forecast*/) override {
    PaddedVector& log_densities = tools_[task.worker].log_densities;
    log_densities.assign(task.ensemble.size(), 0);
    members().update(task, log_densities.data());
    return {task.ensemble.weights.reweight(log_densities.data())};
  }

  int count_;
  int copies_;
  PerWorker<Tools> tools_;
};

const Listed<FilterKind> kRegimeFilter([](FilterKind& kind) {
  kind.name = "regimes";
  kind.layer = "regimes";
  kind.make = new_filter<RegimeFilter>;
  kind.gives_quantiles = true;
});

}  // namespace
}  // namespace nestedsmoother
