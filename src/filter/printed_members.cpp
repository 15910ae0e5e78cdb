// The UKF and the EKF as the paper prints them (Algorithms 3 and 5), for its two scales: the slow
// draw does not inform the fast Gaussian, and the weight plugs points into the observation and
// transition densities. The EKF is the case of a single point.
#include "filter/members.h"

namespace nestedsmoother {
namespace {

class PrintedMembers : public Members {
 public:
  PrintedMembers(const Model& model, const FilterSettings& settings, int workers)
      : Members(model, settings, workers),
        pairs_(settings.rule == Rule::kUnscented ? gaussian() : 0),
        points_(2 * pairs_ + 1),
        reach_(std::sqrt(pairs_ + 1.0)),
        point_weights_(points_, 0.5 / (pairs_ + 1)),
        scratch_(workers) {
    point_weights_[0] = 1.0 / (pairs_ + 1);
  }

  void advance(const EnsembleTask& task, const std::vector<Step>& steps) override {
    Tools& tools = shared_tools(task, task.worker);
    Scratch& scratch = scratch_[task.worker];
    Ensemble& ensemble = task.ensemble;
    const Step& step = steps.front();
    const ConstView normals = slow_normals(task, step.index, 0, ensemble.size(), scratch.normals);
    const bool shared = ensemble.covariances.shared();
    if (shared) predict(ensemble.covariances, 0, find_mean(ensemble, tools), step, tools, scratch);
    for (int j = 0; j < ensemble.size(); ++j) {
      task.worker.stop_if_cancelled();
      const View member = ensemble.members.at(0, j);
      if (!shared) predict(ensemble.covariances, j, member, step, tools, scratch);
      advance_fast_mean(member, step, tools, scratch);
      draw_slow(member, normals.at(0, j), step, tools, scratch);
    }
  }

  void update(const EnsembleTask& task, double* log_densities) override {
    Tools& tools = shared_tools(task, task.worker);
    Scratch& scratch = scratch_[task.worker];
    Ensemble& ensemble = task.ensemble;
    tools.observer().errors().prepare(task.row.moment());
    for (int j = 0; j < ensemble.size(); ++j) {
      if (pairs_ > 0 && j < ensemble.covariances.count()) {
        scratch.offsets.reset(pairs_, pairs_);
        add_offsets(ensemble.covariances, j, 1.0, tools, scratch);
      }
      log_densities[j] += weigh(ensemble.members.at(0, j), task.row, tools, scratch);
    }
    Members::update(task, nullptr);
  }

 private:
  using Tools = Workspace<OneCovariance>;

  struct Scratch {
    PaddedVector densities;
    Weights mixture;
    Matrix member;
    Matrix averaged;  // the member's states, with the fast ones averaged over the sub-steps
    Matrix normals;
    Matrix offsets;  // of the points from their centre, a pair a row
    Matrix points;
    Matrix rates;
    Matrix values;
  };

  // The log transition density at each point, kept from the slow draw until the observation.
  int added_rows() const override { return points_; }

  void add_offsets(ConstView factor, double share, Scratch& scratch) const {
    kernels().combine(scratch.offsets, 1, factor, share * reach_, nullptr, pairs_, pairs_);
  }
  void add_offsets(const Covariances& covariances, int member, double share, Tools& tools,
                   Scratch& scratch) const {
    covariances.read(member, tools.covariance);
    kernels().factor(tools.covariance, pairs_, pairs_);
    add_offsets(tools.covariance, share, scratch);
  }

  // Also averages the sigma points' offsets over the ends of the sub-steps.
  void predict(Covariances& covariances, int member, ConstView centre, const Step& step,
               Tools& tools, Scratch& scratch) const {
    const double share = 1.0 / model().scales.front().steps;
    scratch.offsets.reset(pairs_, pairs_);
    covariances.read(member, tools.covariance);
    tools.centre.reshape(model().states(), 1);
    copy_block(tools.centre, centre, model().states(), 1);
    tools.predictor().euler().predict(tools.joint, tools.covariance, tools.centre, 1, step,
                                      [&](const Stage& stage, Panel factor) {
                                        if (stage.index > 0)
                                          add_offsets(OneCovariance::stored(factor), share,
                                                      scratch);
                                      });
    for (int i = 0; i < gaussian(); ++i) {
      for (int j = 0; j <= i; ++j) covariances.set_entry(member, i, j, tools.joint[i][j]);
    }
    if (pairs_ > 0) add_offsets(covariances, member, share, tools, scratch);
  }

  void advance_fast_mean(View member, const Step& step, Tools& tools, Scratch& scratch) const {
    const int states = model().states();
    scratch.member.reshape(states, 1);
    scratch.averaged.reshape(states, 1);
    copy_block(scratch.member, member, states, 1);
    tools.solver.take_euler_step(scratch.member, 1, step, [&](const Stage& stage, ConstView seen) {
      if (stage.scale == &model().slowest()) copy_block(scratch.averaged, seen, states, 1);
      return tools.predictor().euler().correction(stage, same_for_all);
    });
    copy_block(member, scratch.member, gaussian(), 1);
  }

  // The centre, and then the centre plus and minus each offset.
  ConstView place_points(ConstView centre, Scratch& scratch) const {
    scratch.points.reshape(model().states(), points_);
    for (int i = 0; i < model().states(); ++i) {
      double* const row = scratch.points[i];
      std::fill_n(row, points_, centre[i][0]);
      for (int k = 0; k < pairs_ && i < gaussian(); ++k) {
        row[1 + k] += scratch.offsets[k][i];
        row[1 + pairs_ + k] -= scratch.offsets[k][i];
      }
    }
    return scratch.points;
  }

  // Readies the conditioner with the slow noise as its variance.
  Panel slow_noise(const Stage& stage, int residuals, Tools& tools) const {
    const int size = stage.scale->size();
    tools.conditioner.prepare(size, 0, residuals);
    const Panel variance = tools.conditioner.variance();
    fill_block(OneCovariance::stored(variance), 0, size, size);
    add_noise(
        tools.algebra, [&](int i, int j) { return variance.entry(i, j); },
        tools.evaluator.noise(*stage.scale), size, [](int i) { return i; }, stage.length);
    return variance;
  }

  void draw_slow(View member, ConstView normals, const Step& step, Tools& tools,
                 Scratch& scratch) const {
    const Stage stage = tools.solver.stage(step, tools.solver.stages() - 1);
    const int slow = stage.scale->size();
    Matrix& moves = scratch.values;
    moves.reset(slow, points_);
    scratch.rates.reshape(slow, points_);
    tools.solver.rates(scratch.rates, place_points(scratch.averaged, scratch), points_, stage);
    Solver::move(moves, scratch.rates, points_, stage, {});

    tools.values.reshape(1, slow);
    double* const move = tools.values[0];
    kernels().moments(move, nullptr, moves, point_weights_.data(), slow, points_);
    const Panel variance = slow_noise(stage, 0, tools);
    for (int a = 0; a < slow; ++a) {
      for (int b = 0; b <= a; ++b) {
        for (int k = 0; k < points_; ++k) {
          *variance.entry(a, b) +=
              point_weights_[k] * (moves[a][k] - move[a]) * (moves[b][k] - move[b]);
        }
      }
    }
    tools.conditioner.factor();
    tools.algebra.shift(as_column(move), variance, normals, {slow, 1, slow});
    for (int i = 0; i < slow; ++i) member[gaussian() + i][0] += move[i];

    slow_noise(stage, points_, tools);
    kernels().combine(tools.conditioner.residuals(), 0, moves, -1.0, move, slow, points_);
    tools.conditioner.factor();
    scratch.densities.assign(points_, 0);
    tools.conditioner.add_log_densities(scratch.densities.data(), 0);
    copy_block(member.at(model().states(), 0), as_column(scratch.densities.data()), points_, 1);
  }

  double weigh(View member, const Row& row, Tools& tools, Scratch& scratch) const {
    scratch.values.reshape(model().series(), points_);
    tools.evaluator.evaluate(model().signal, scratch.values, place_points(member, scratch), points_,
                             row.moment());
    scratch.densities.assign(points_, 0);
    for (int k = 0; k < points_; ++k) {
      double& transition = member[model().states() + k][0];
      scratch.densities[k] = transition + std::log(point_weights_[k] * points_);
      transition = 0;
    }
    tools.observer().errors().add_log_densities(scratch.densities.data(), scratch.values, points_,
                                                row.series, row.values);
    scratch.mixture.equalise(points_);
    return scratch.mixture.reweight(scratch.densities.data());
  }

  int pairs_;
  int points_;
  double reach_;
  std::vector<double> point_weights_;
  PerWorker<Scratch> scratch_;
};

}  // namespace

std::unique_ptr<Members> make_printed_members(const Model& model, const FilterSettings& settings,
                                              int workers) {
  return std::make_unique<PrintedMembers>(model, settings, workers);
}

}  // namespace nestedsmoother
