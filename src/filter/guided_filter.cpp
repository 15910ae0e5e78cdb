// A particle filter whose members are steered by the data: see Guide. Over a stretch of rows the
// guide looks ahead to the last. A row that comes alone is steered by its own values only, so that
// the members stand for the filtered states.
#include "filter/state_filter.h"
#include "guide/voyage.h"

namespace nestedsmoother {
namespace {

constexpr int kRowsRevisited = 16;  // at the least: the anchor lies so far back
constexpr double kFirstRoughness = 0.1;
constexpr int kShortestGuide = 16;

// What a worker needs for one group of particles.
struct Tools {
  Tools(const Model* model, double ess_threshold)
      : evaluator(*model),
        solver(evaluator),
        guide(solver),
        voyage(solver, ess_threshold),
        quadrature(evaluator, true) {}

  Evaluator evaluator;
  Solver solver;
  Guide guide;
  Voyage voyage;
  Quadrature quadrature;
  std::array<int, kLanes> places{};  // in the group, of the particle whose filter each lane holds
  LaneFlags is_alive;
  Swarm swarm;
  Swarm scouts;  // a sample of the members, which is not steered and so gives the forecast
  // Scratch.
  Matrix parameters;
  Matrix signals;
  Shares shares;
  Belief belief;
  Belief law_signals;
  LaneRoot root;
  Row row;
};

class GuidedFilter : public StateFilter {
 public:
  GuidedFilter(const Model& model, const FilterSettings& settings, int workers)
      : StateFilter(model, settings, workers),
        tools_(workers, &model, settings.ess_threshold),
        // A switch on the states must end a step wherever a member meets it.
        may_guide_(settings.guide_passes > 0 && (!model.is_adaptive() || model.guards.empty())) {
    constexpr int kManyMembers = 1024;
    const bool is_lone = settings.particles < kLanes * 3 / 4 || settings.members >= kManyMembers ||
                         model.reads_plain_parameters();
    filters_ = is_lone ? 1 : kLanes;
  }

  bool is_smooth() const override { return false; }
  bool looks_ahead() const override { return may_guide_; }

  std::unique_ptr<FilterState> make_state() const override {
    Ensemble each;
    each.members.reset(model().states(), settings().members);
    each.weights.equalise(settings().members);
    each.start(model(), 0, 1);
    each.lagged.reset(settings().lag, settings().members, 1);
    each.anchor = {each};
    return make_ensembles(settings().particles, each, filters_);
  }

 private:
  static Ensemble* ensembles_of(const Group& group) {
    return &static_cast<Ensemble&>(group.state());
  }
  // Calls visit(filter) for each that belongs to a living particle.
  template <typename Visit>
  static void for_filters(const Group& group, const Visit& visit) {
    for (int filter = 0; filter < group.count; ++filter) {
      if (group.outcomes().alive(group.first + filter)) visit(filter);
    }
  }

  // Lanes that are idle repeat a living particle, so that they shorten no steps.
  void set_parameters(const Group& group) override {
    Tools& tools = tools_[group.worker];
    for_filters(group, [&](int filter) { tools.places.fill(filter); });
    for_filters(group, [&](int filter) { tools.places[filter] = filter; });
    if (filters_ == 1) return tools.evaluator.share(group.parameters());
    tools.parameters.reshape(model().parameters, kLanes);
    for (int lane = 0; lane < kLanes; ++lane) {
      copy_block(tools.parameters.at(0, lane), group.parameters().at(0, tools.places[lane]),
                 model().parameters, 1);
    }
    tools.evaluator.spread(tools.parameters, kLanes);
  }

  // The first row draws the members again, with its guide.
  void start_group(const Group& group) override {
    for (int filter = 0; filter < group.count; ++filter) {
      Ensemble& ensemble = ensembles_of(group)[filter];
      group.particles.streams.at(group.first + filter, 0)
          .normals(Purpose::kInitial, ensemble.members, model().states(), ensemble.size());
      for (int i = 0; i < model().states(); ++i) {
        double* const own = ensemble.members[i];
        for (int j = 0; j < ensemble.size(); ++j) own[j] = model().initial[i].value(own[j]);
      }
      ensemble.weights.equalise(ensemble.size());
      ensemble.lagged.reset(settings().lag, ensemble.size(), 1);
      ensemble.tally = {};
      // A guide that needs only one pass has been tried, and is trusted from the start.
      ensemble.tally.roughness = settings().guide_passes > 1 ? kFirstRoughness : 0;
      ensemble.drop_anchor();
    }
  }

  void load(const Group& group, Tools& tools) const {
    Swarm& swarm = tools.swarm;
    swarm.reshape(model().states(), filters_, settings().members);
    tools.signals.reset(1, swarm.columns());
    for (int filter = 0; filter < filters_; ++filter) {
      const Ensemble& ensemble = ensembles_of(group)[tools.places[filter]];
      swarm.write(swarm.states, filter, ensemble.members, model().states());
      swarm.write(tools.signals, filter, {ensemble.weights.data(), 0}, 1);
    }
    for (int j = filters_ * swarm.members(); j < swarm.columns(); ++j) {
      copy_block(swarm.states.at(0, j), swarm.states, model().states(), 1);
    }
    swarm.log_weights.fill(0);
    kernels().add_logs(swarm.log_weights[0], tools.signals[0], swarm.columns());
    load_roughness(group, tools);
    for (int lane = 0; lane < kLanes; ++lane) {
      tools.voyage.has_folded[lane] =
          ensembles_of(group)[tools.places[lane % filters_]].tally.has_folded != 0;
    }
    tools.voyage.variance.setZero();
    tools.is_alive.setConstant(true);
  }

  void load_roughness(const Group& group, Tools& tools) const {
    for (int lane = 0; lane < kLanes; ++lane) {
      tools.voyage.roughness[lane] =
          ensembles_of(group)[tools.places[lane % filters_]].tally.roughness;
    }
  }

  // Puts one filter's members, and the weights in the tools, into an ensemble that has the tally
  // with which they were loaded. A member that has overflowed becomes a copy without weight, so
  // that no sum meets a NaN. Returns how many did.
  int store(Ensemble& ensemble, const Tools& tools, int filter, std::uint32_t rows) const {
    const Swarm& swarm = tools.swarm;
    ensemble.tally.rows = rows;
    ensemble.tally.log_likelihood += tools.shares.log_total[filter];
    if (!(tools.shares.squares[filter] > 0)) return 0;
    ensemble.tally.variance += tools.voyage.variance[filter];
    ensemble.tally.roughness = tools.voyage.roughness[filter];
    ensemble.tally.has_folded = tools.voyage.has_folded[filter] ? 1 : 0;
    swarm.read(ensemble.members, filter, swarm.states, model().states());
    swarm.read({ensemble.weights.data(), 0}, filter, tools.shares.weights, 1);
    int failed = 0;
    for (int j = 0; j < ensemble.size(); ++j) {
      if (!std::isnan(swarm.log_weights[0][swarm.column(filter, j)])) continue;
      ensemble.replace_member(j, ensemble.weights.first_positive());
      ++failed;
    }
    return failed;
  }

  void conclude(const Group& group, Tools& tools, std::uint32_t rows) const {
    tools.swarm.share_out(tools.shares);
    tools.voyage.measure(tools.swarm, tools.shares);
    Outcomes& outcomes = group.outcomes();
    for_filters(group, [&](int filter) {
      const int slot = group.first + filter;
      outcomes.failed_members[slot] = store(ensembles_of(group)[filter], tools, filter, rows);
      outcomes.log_likelihood[slot] += tools.shares.log_total[filter];
      outcomes.likelihood_variance[slot] = tools.voyage.variance[filter];
    });
  }

  // Members that were steered by later rows have very uneven weights. Their roots cover the cloud.
  void build_guide(const Group& group, Tools& tools, const Row& first, int position, int most,
                   int passes) const {
    tools.swarm.share_out(tools.shares, 0.5);
    tools.is_alive = tools.shares.squares > 0;
    tools.voyage.forget_weights();
    const bool may_guide = may_guide_ && tools.is_alive.any();
    if (may_guide) tools.swarm.find_moments(tools.belief, tools.swarm.states, tools.shares);
    tools.guide.build(first, position, may_guide ? most : 0, tools.belief, tools.is_alive, passes,
                      group.worker);
    tools.voyage.has_folded = tools.voyage.has_folded || tools.guide.has_folded();
  }

  // The smoother's memory lies in the ensembles, and follows the members as they go.
  Voyage::Hooks keep_lags(const Group& group, Tools& tools, const Row& row, bool remembered) const {
    if (settings().lag.lag == 0) return {};
    Ensemble* const ensembles = ensembles_of(group);
    if (adds_block(row)) for_filters(group, [&](int own) { ensembles[own].lagged.add_block(); });
    if (!remembered) return {};
    const LagShape& shape = settings().lag;
    const auto moving = [&, ensembles, is_first = true](const Move& move, const Draws& /*draws*/,
                                                        bool is_last) mutable {
      for_filters(group, [&](int filter) {
        LaggedStates& lagged = ensembles[filter].lagged;
        const Matrix& states = tools.swarm.states;
        if (is_first && adds_block(row)) {
          tools.swarm.read(lagged.block(1), filter, states.at(shape.first_state, 0),
                           shape.block_rows());
        }
        if (is_last && !move.is_start) tools.swarm.read(lagged.rows, filter, states, shape.states);
      });
      is_first = false;
    };
    const auto resampled = [&, ensembles](int filter, const std::vector<int>& ancestors) {
      if (filter < group.count && group.outcomes().alive(group.first + filter)) {
        ensembles[filter].copy_members(ancestors);
      }
    };
    return {resampled, moving};
  }

  void take_row(const Group& group, Tools& tools, const Row& row, int index, const Draws& draws,
                const Voyage::Hooks& hooks) const {
    if (index >= tools.guide.rows()) {
      tools.voyage.go_unguided(tools.swarm, row, draws, hooks);
      return group.count_steps(tools.voyage.pace().counts());
    }
    tools.voyage.follow(tools.swarm, tools.guide, index, draws, hooks);
    group.count_steps(tools.guide.row(index).steps);
  }

  void run_group(const Group& group, const Stretch& stretch) override {
    start_group(group);
    follow(group, stretch, stretch.end);
  }

  void replay_group(const Group& group, const Row& last, PaddedVector& earlier) override {
    start_group(group);
    follow_from_anchor(group, last);
    for_filters(group, [&](int filter) {
      Ensemble& ensemble = ensembles_of(group)[filter];
      ensemble.tally.fresh_variance = ensemble.tally.variance;
      ensemble.anchor[0].tally.fresh_variance = ensemble.tally.variance;
      earlier[group.first + filter] =
          std::exchange(group.outcomes().log_likelihood[group.first + filter], 0);
    });
  }

  void revisit_group(const Group& group, const Row& last) override {
    const Tools& tools = tools_[group.worker];
    const double blocks = ensembles_of(group)[tools.places[0]].lagged.count;
    follow_from_anchor(group, last);
    // The smoother reads all particles to one depth, which a damaged anchor would not lead back to.
    for_filters(group, [&](int filter) {
      const double count = ensembles_of(group)[filter].lagged.count;
      if (count > blocks || (count < blocks && tools.is_alive.any())) {
        throw std::invalid_argument("inconsistent anchor");
      }
    });
  }

  void follow_from_anchor(const Group& group, const Row& last) {
    const Table& table = *last.table;
    for_filters(group, [&](int filter) { ensembles_of(group)[filter].return_to_anchor(); });
    const Tally& tally = ensembles_of(group)[tools_[group.worker].places[0]].tally;
    const bool is_in_table = tally.rows >= table.first_index && tally.rows <= last.index;
    for_filters(group, [&](int filter) {
      if (!is_in_table || ensembles_of(group)[filter].tally.rows != tally.rows) {
        throw std::invalid_argument("inconsistent anchor");
      }
    });
    const auto first = static_cast<int>(tally.rows - table.first_index);
    const auto end = static_cast<int>(last.index + 1 - table.first_index);
    const int anchor = std::max(first, end - kRowsRevisited);
    follow(group, {table, first, end, first_remembered(table, anchor)}, anchor);
    for_filters(group, [&](int filter) {
      Tally& own = ensembles_of(group)[filter].tally;
      own.settled_variance = own.variance;
    });
    if (group.alive()) group.particles.state.summarise(group.index, group.outcomes());
  }

  // Drops the anchor before the row at that position.
  void follow(const Group& group, const Stretch& stretch, int anchor) {
    Tools& tools = tools_[group.worker];
    load(group, tools);
    const std::uint32_t rows_at_end = stretch.table.first_index + stretch.end;
    int most = stretch.end;
    for (int position = stretch.first; position < stretch.end && tools.is_alive.any();) {
      stretch.table.read(position, tools.row);
      build_guide(group, tools, tools.row, position, std::min(most, stretch.end - position),
                  settings().guide_passes);
      // The last rows of a guide see too little ahead, and are left to the next.
      const int rows = tools.guide.rows();
      const int usable = position + rows == stretch.end ? rows : std::max(rows - rows / 8, 1);
      int taken = 0;
      for (; taken < usable; ++taken, ++position) {
        if (rows > 0 && tools.voyage.look_ahead(tools.swarm, tools.guide, taken, tools.is_alive))
          break;
        const Row& row = rows > 0 ? tools.guide.row(taken).row : tools.row;
        if (position == anchor && anchor > stretch.first) drop_anchor(group, tools, row.index);
        // A row gets other numbers each time that it is taken in.
        Draws draws = group.particles.streams.at(group.first, row.index);
        draws.attempt += rows_at_end;
        take_row(group, tools, row, taken, draws,
                 keep_lags(group, tools, row, row.index >= stretch.remembered));
      }
      most = std::max(2 * taken, kShortestGuide);
    }
    conclude(group, tools, rows_at_end);
  }

  void drop_anchor(const Group& group, Tools& tools, std::uint32_t rows) const {
    tools.swarm.share_out(tools.shares);
    for_filters(group, [&](int filter) {
      Ensemble& ensemble = ensembles_of(group)[filter];
      ensemble.drop_anchor();
      store(ensemble.anchor[0], tools, filter, rows);
    });
  }

  // The members are steered by the row, so they cannot arrive without taking it in. That leaves
  // nothing to forecast() and assimilate().
  void advance(const Group& group, const Row& row, bool remembered) override {
    Tools& tools = tools_[group.worker];
    load(group, tools);
    tools.swarm.share_out(tools.shares);
    const Shares before = tools.shares;
    Voyage::Hooks hooks = keep_lags(group, tools, row, remembered);
    if (row.informative()) send_scouts(group, tools, row, hooks);
    build_guide(group, tools, row, 0, 1, 1);
    tools.voyage.measure(tools.swarm, before);
    if (tools.guide.rows() > 0)
      tools.voyage.look_ahead(tools.swarm, tools.guide, 0, tools.is_alive);
    // What the look ahead does to the weights is no fault of the guide's.
    load_roughness(group, tools);
    take_row(group, tools, row, 0, group.particles.streams.at(group.first, row.index), hooks);
    if (row.informative()) report_scouts(group, tools, row);
    conclude(group, tools, row.index + 1);
  }
  void forecast(const Group& /*group*/, const Row& /*row*/, bool /*with_covariance*/) override {}
  void assimilate(const Group& /*group*/, const Row& /*row*/, bool /*forecast*/) override {}

  void send_scouts(const Group& group, Tools& tools, const Row& row, Voyage::Hooks& hooks) const {
    constexpr int kInAll = 2048;
    const int count = std::max({kLanes, kInAll / settings().particles, settings().members / 4});
    tools.scouts.reshape(model().states(), filters_, padded(count));
    tools.scouts.sample_from(
        tools.swarm, tools.shares,
        group.particles.streams.at(group.first, row.index).uniform(Purpose::kChosenMember, 0));
    hooks.moving = [&, others = std::move(hooks.moving)](const Move& move, const Draws& draws,
                                                         bool is_last) {
      if (others) others(move, draws, is_last);
      tools.voyage.drift(tools.scouts.states, move, draws, Purpose::kSimulatedNoise);
    };
  }

  // A law's signals are taken to be Gaussian, which gives smooth tails from few scouts.
  void report_scouts(const Group& group, Tools& tools, const Row& row) const {
    Swarm& scouts = tools.scouts;
    const int outputs = model().signal.outputs;
    tools.signals.reshape(outputs, scouts.columns());
    tools.evaluator.evaluate(model().signal, tools.signals, scouts.states, scouts.columns(),
                             row.moment());
    mark_non_finite(scouts.log_weights, tools.signals, outputs, scouts.columns());
    scouts.share_out(tools.shares);
    scouts.find_moments(tools.belief, tools.signals, tools.shares);
    tools.evaluator.update_sds(row.moment());
    Outcomes& outcomes = group.outcomes();
    for (int k = 0; k < length(row.series); ++k) {
      const int series = row.series[k];
      if (model().has_law(series)) {
        const std::vector<LawForecast>& forecasts = forecast_law(group, tools, row, series);
        for_filters(group, [&](int filter) {
          outcomes.set_forecast(k, group.first + filter, forecasts[filter], false);
        });
        continue;
      }
      const Lanes variance = tools.belief.covariance(series, series) +
                             lanes_at(tools.evaluator.errors().sds[series]).square();
      std::copy_n(tools.belief.mean[series].data(), group.count,
                  outcomes.predicted_mean[k] + group.first);
      std::copy_n(variance.data(), group.count, outcomes.predicted_variance[k] + group.first);
    }
  }

  const std::vector<LawForecast>& forecast_law(const Group& group, Tools& tools, const Row& row,
                                               int series) const {
    prepare_law(tools.quadrature, series, model().laws[series].signals, tools.belief,
                tools.law_signals, tools.root);
    return tools.quadrature.forecast(row, group.residual_share(row, series));
  }

  PerWorker<Tools> tools_;
  bool may_guide_;
  int filters_;  // in a swarm
};

const Listed<FilterKind> kGuidedFilter([](FilterKind& kind) {
  kind.name = "guided";
  kind.layer = "smc";
  kind.make = new_filter<GuidedFilter>;
  kind.is_guided = true;
  kind.gives_quantiles = true;
});

}  // namespace
}  // namespace nestedsmoother
