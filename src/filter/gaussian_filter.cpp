// One Gaussian over all the states for each parameter particle: the Kalman filter, with
// second-order terms or sigma points where the model is not linear. States that are known and
// have no noise are a path, whose Gaussian covers none of them.
#include "filter/shared_covariance.h"
#include "model/initial_states.h"

namespace nestedsmoother {
namespace {

template <typename Algebra>
class GaussianFilter : public StateFilter {
 public:
  GaussianFilter(const Model& model, const FilterSettings& settings, int width, int workers)
      : StateFilter(model, settings, workers),
        width_(width),
        workspaces_(workers, &model, width,
                    PredictorSettings{settings.lag.gaussian, settings.rule, true}) {
    if (!Algebra::kPacked && SharedCovariance::suits(model, settings))
      shared_.emplace(model, settings, workers);
  }

  SharedCovariance* shared_covariance() override { return shared_ ? &*shared_ : nullptr; }

  std::unique_ptr<FilterState> make_state() const override {
    if (Algebra::kPacked) return make_packs(settings().particles, width_, settings().lag);
    Ensemble one;
    one.members.reshape(model().states(), 1);
    one.weights.equalise(1);
    initialise(one);
    return make_ensembles(settings().particles, one);
  }

 private:
  bool is_path() const { return settings().lag.gaussian == 0; }

  void initialise(Gaussians& state) const {
    state.start(model(), settings().lag.gaussian, width_);
    for (int i = 0; is_path() && i < model().states(); ++i) {
      std::fill_n(state.members[i], state.size(), model().initial[i].mean);
    }
    state.lagged.reset(settings().lag, width_, width_);
  }

  void set_parameters(const Group& group) override {
    Workspace<Algebra>& tools = workspaces_[group.worker];
    tools.evaluator.spread(group.parameters(), group.count);
    tools.algebra.use_lanes(group.count);
    if (tools.has_transition()) tools.transition().forget();
  }

  void start_group(const Group& group) override { initialise(group.state()); }

  void advance(const Group& group, const Row& row, bool remembered) override {
    Workspace<Algebra>& tools = workspaces_[group.worker];
    if (row.index == 0) apply_initial_laws(group, row, tools);
    if (adds_block(row)) group.state().add_lagged_block();
    is_path() ? follow_path(group, row, tools) : follow_gaussian(group, row, remembered, tools);
    if (model().is_adaptive()) group.count_steps(tools.pace.counts());
    if (row.steps > 0 || row.index == 0) keep_in_bounds(group, row, tools);
  }

  void follow_path(const Group& group, const Row& row, Workspace<Algebra>& tools) const {
    Gaussians& state = group.state();
    for (tools.pace.begin(row, state.members, group.count); !tools.pace.done();) {
      group.worker.stop_if_cancelled();
      const Step step = tools.pace.next(state.members);
      if (state.lagged.kept() && tools.pace.done()) {
        copy_block(state.lagged.rows, state.members, model().states(), group.count);
      }
      tools.solver.advance_without_noise(state.members, group.count, step);
    }
  }

  void follow_gaussian(const Group& group, const Row& row, bool remembered,
                       Workspace<Algebra>& tools) const {
    Gaussians& state = group.state();
    Matrix& covariance = state.covariances.block(0);
    // Only a replay keeps its parameters for long enough to pay for a transition.
    if (!remembered && Transition<Algebra>::pays(model(), row) &&
        tools.transition().try_to_advance(state.members, covariance, group.count, row)) {
      return;
    }
    if (tools.has_transition()) tools.transition().interrupt();
    const bool records = remembered && adds_block(row);
    if (records) tools.recorder().begin(state.lagged, covariance);
    Predictor<Algebra>& predictor = tools.predictor();
    Pace& pace = tools.pace;
    for (tools.begin_pace(row, state.members, group.count, covariance); !pace.done();) {
      group.worker.stop_if_cancelled();
      const Step step = pace.next(state.members);
      if (records) tools.recorder().follow(state.members, group.count, step);
      if (remembered && state.lagged.kept() && pace.done()) {
        copy_block(state.lagged.rows, state.members, model().states(), group.count);
        store_symmetric<Algebra>(state.lagged.step_start_covariance(), covariance, model().states(),
                                 width_);
      }
      predictor.predict(covariance, covariance, state.members, group.count, step);
      predictor.move_centres(state.members, group.count, step);
    }
    if (records) tools.recorder().finish(state.lagged, state.members, group.count);
  }

  void apply_initial_laws(const Group& group, const Row& row, Workspace<Algebra>& tools) const {
    Gaussians& state = group.state();
    for_initial_laws(tools.evaluator, row.start_moment(), group.count,
                     [&](int i, const Law& law, ConstView arguments) {
                       for (int lane = 0; lane < group.count; ++lane) {
                         const Moments moments = law.moments(arguments.at(0, lane));
                         state.members[i][lane] = moments.mean;
                         if (!is_path()) state.covariances.set_entry(lane, i, i, moments.variance);
                       }
                     });
    if (row.steps > 0) keep_in_bounds(group, row, tools);
  }

  void keep_in_bounds(const Group& group, const Row& row, Workspace<Algebra>& tools) const {
    if (!model().is_bounded()) return;
    tools.matcher().keep_in_bounds(observed(group), group.state().covariances.block(0),
                                   row.moment());
  }

  static Observed observed(const Group& group) {
    return {group.state().members, group.count, group.state().members, group.count};
  }

  void forecast(const Group& group, const Row& row, bool with_covariance) override {
    forecast_signals(group, row, with_covariance);
    for (int k = 0; model().has_laws() && k < length(row.series); ++k) {
      const int series = row.series[k];
      if (!model().has_law(series)) continue;
      const std::vector<LawForecast>& forecasts = workspaces_[group.worker].matcher().forecast(
          series, observed(group), &group.state().covariances.block(0), row,
          group.residual_share(row, series));
      for (int lane = 0; lane < group.count; ++lane) {
        group.outcomes().set_forecast(k, group.first + lane, forecasts[lane], with_covariance);
      }
    }
  }

  void forecast_signals(const Group& group, const Row& row, bool with_covariance) {
    Outcomes& outcomes = group.outcomes();
    const int size = length(row.series);
    const Panel covariance = workspaces_[group.worker].observer().forecast(
        outcomes.predicted_mean.at(0, group.first), observed(group),
        &group.state().covariances.block(0), row);
    copy_block(outcomes.predicted_variance.at(0, group.first), covariance.diagonal(), size,
               group.count);
    for (int lane = 0; with_covariance && lane < group.count; ++lane) {
      Matrix& own = outcomes.predicted_covariances[group.first + lane];
      own.reshape(size, size);
      if (!Algebra::kPacked) return copy_block(own, Algebra::stored(covariance), size, size);
      for (int i = 0; i < size; ++i) {
        for (int j = 0; j <= i; ++j) own[i][j] = own[j][i] = covariance.entry(i, j)[lane];
      }
    }
  }

  void assimilate(const Group& group, const Row& row, bool /*forecast*/) override {
    double* const totals = group.outcomes().log_likelihood.data() + group.first;
    // A whole vector written for a lone particle would reach into its neighbours'.
    double lone[kLanes] = {};
    Workspace<Algebra>& tools = workspaces_[group.worker];
    tools.update(observed(group), group.state().covariances.block(0), row,
                 Algebra::kPacked ? totals : lone,
                 tools.has_transition() ? tools.transition().gain() : Gain::kFresh);
    if (!Algebra::kPacked) *totals += lone[0];
    keep_in_bounds(group, row, tools);
  }

  int width_;
  PerWorker<Workspace<Algebra>> workspaces_;
  std::optional<SharedCovariance> shared_;
};

// How many particles go along the lanes together, or one if their covariances are better off apart.
// It must not depend on the threads, since the kernels for each width round in their own way.
// The constants were timed on processors with 32 and 48 kB of first-level cache.
int choose_width(const Model& model, const FilterSettings& settings) {
  constexpr int kMostStatesInWidePacks = 14;
  constexpr int kMostStatesForFewParticles = 24;
  constexpr int kMostStatesInPacks = 100;
  constexpr int kWidest = 224;
  constexpr int kMostNumbers = 12000;
  const int states = model.states();
  const int particles = settings.particles;
  const auto whole_chunks = [](int lanes) {
    return (lanes + kWideLanes - 1) / kWideLanes * kWideLanes;
  };
  // Neighbours must take the very steps that the centre chooses, as those in one pack do.
  if ((settings.neighbours || settings.steps_together) && model.is_adaptive()) {
    return particles <= kLanes ? kLanes : whole_chunks(particles);
  }
  // Threads come in pairs, and so do the packs.
  const auto even_packs = [&](int widest) {
    const int packs = 2 * ((particles + 2 * widest - 1) / (2 * widest));
    return whole_chunks((particles + packs - 1) / packs);
  };
  if (settings.lag.gaussian == 0) {
    const int widest = std::min(kWidest, kMostNumbers / 8 / states / kWideLanes * kWideLanes);
    return particles <= 2 * kLanes || widest == 0 ? kLanes : even_packs(widest);
  }
  // An exact step costs far more to find than to take, and is found for all the lanes at once.
  if (settings.neighbours && model.stepping.scheme == SchemeKind::kExact) return kLanes;
  if (SharedCovariance::suits(model, settings) && states > kMostStatesForFewParticles) return 1;
  const int most_states = particles < kWideLanes ? kMostStatesForFewParticles : kMostStatesInPacks;
  if (particles == 1 || states > most_states) return 1;
  const int numbers = (states + 2) * (states + 2) + StepDraws(model).stages * states;
  const int widest = std::min(kWidest, kMostNumbers / numbers / kWideLanes * kWideLanes);
  if (particles <= 2 * kLanes || states > kMostStatesInWidePacks || widest == 0) return kLanes;
  return even_packs(widest);
}

std::unique_ptr<StateFilter> make_gaussian_filter(const Model& model,
                                                  const FilterSettings& settings, int workers) {
  const int width = choose_width(model, settings);
  if (width == 1)
    return std::make_unique<GaussianFilter<OneCovariance>>(model, settings, 1, workers);
  return std::make_unique<GaussianFilter<Pack>>(model, settings, width, workers);
}

const Listed<FilterKind> kGaussianFilter([](FilterKind& kind) {
  kind.name = "gaussian";
  kind.layer = "gaussian";
  kind.make = make_gaussian_filter;
});

}  // namespace
}  // namespace nestedsmoother
