#include "filter/members.h"

#include "model/initial_states.h"

namespace nestedsmoother {

Members::Members(const Model& model, const FilterSettings& settings, int workers)
    : model_(&model),
      settings_(settings),
      gaussian_(settings.lag.gaussian),
      shared_tools_(workers, &model, 1, PredictorSettings{gaussian_, settings.rule}),
      pack_tools_(workers, &model, kLanes, PredictorSettings{gaussian_, settings.rule}),
      mixing_(workers) {}

Workspace<OneCovariance>& Members::shared_tools(const EnsembleTask& task, const Worker& worker) {
  Workspace<OneCovariance>& tools = shared_tools_[worker];
  tools.evaluator.share(task.parameters);
  return tools;
}

Workspace<Pack>& Members::pack_tools(const EnsembleTask& task, const Worker& worker) {
  Workspace<Pack>& tools = pack_tools_[worker];
  tools.evaluator.share(task.parameters);
  return tools;
}

ConstView Members::find_mean(const Ensemble& ensemble, Workspace<OneCovariance>& tools) const {
  const int states = model_->states();
  tools.values.reshape(1, states);
  ensemble.mean(tools.values[0], states);
  tools.centre.reshape(states, 1);
  copy_block(tools.centre, as_column(tools.values[0]), states, 1);
  return tools.centre;
}

const Matrix& Members::mean_covariance(const Ensemble& ensemble,
                                       Workspace<OneCovariance>& tools) const {
  return ensemble.covariances.mean(ensemble.weights, tools.covariance, tools.joint);
}

ConstView Members::slow_normals(const EnsembleTask& task, int step, int first, int count,
                                Matrix& out) const {
  out.reshape(model_->states() - gaussian_, count);
  task.draws.for_step(step).normals(Purpose::kSlowNoise, out, out.rows(), count, first);
  return out;
}

void Members::start(Ensemble& ensemble, const Draws& draws) const {
  const int states = model_->states();
  const int size = settings_.members;
  ensemble.weights.equalise(size);
  ensemble.members.reshape(states + added_rows(), size);
  draws.normals(Purpose::kInitial, ensemble.members, states, size);
  for (int i = gaussian_; i < states; ++i) {
    double* const row = ensemble.members[i];
    for (int j = 0; j < size; ++j) row[j] = model_->initial[i].value(row[j]);
  }
  fill_block(ensemble.members.at(states, 0), 0, added_rows(), size);
  ensemble.start(*model_, gaussian_, settings_.shared_covariance || size == 1 ? 1 : kLanes);
  ensemble.lagged.reset(settings_.lag, size, 1);
  ensemble.inflations.assign(settings_.is_local() ? 2 * states : 1, 0.0);
}

void Members::apply_initial_laws(const EnsembleTask& task) {
  Ensemble& ensemble = task.ensemble;
  Workspace<OneCovariance>& tools = shared_tools(task, task.worker);
  Matrix& normals = tools.values;
  normals.reshape(model_->states(), ensemble.size());
  task.draws.normals(Purpose::kInitial, normals, normals.rows(), ensemble.size());
  const Moment moment = task.row.start_moment();
  draw_initial_laws(ensemble.members, tools.evaluator, moment, normals, ensemble.size());
  for_initial_laws(tools.evaluator, moment, 1, [&](int i, const Law& law, ConstView arguments) {
    if (i >= gaussian_) return;
    const Moments moments = law.moments(arguments);
    std::fill_n(ensemble.members[i], ensemble.size(), moments.mean);
    for (int j = 0; j < ensemble.covariances.count(); ++j) {
      ensemble.covariances.set_entry(j, i, i, moments.variance);
    }
  });
}

Pace& Members::begin_way(const EnsembleTask& task) {
  if (task.row.index == 0) {
    if (!model_->initial_laws.empty()) apply_initial_laws(task);
    if (gaussian_ == 0) settle_states(task.ensemble.members, *model_, task.ensemble.size());
    keep_in_bounds(task);
  }
  Workspace<OneCovariance>& tools = shared_tools(task, task.worker);
  Ensemble& ensemble = task.ensemble;
  // A parameter layer may have shifted them.
  tools.evaluator.keep_in_bounds(ensemble.members, ensemble.size(), task.row.start_moment());
  tools.begin_pace(task.row, ensemble.members, ensemble.size(),
                   model_->is_adaptive() ? mean_covariance(ensemble, tools) : tools.covariance);
  return tools.pace;
}

template <typename Body>
void Members::for_gaussians(const EnsembleTask& task, int count, const Body& body) {
  Ensemble& ensemble = task.ensemble;
  if (ensemble.covariances.shared()) {
    Workspace<OneCovariance>& tools = shared_tools(task, task.worker);
    const ConstView centre = gaussian_ > 0 ? find_mean(ensemble, tools) : ConstView{};
    return body(tools, Observed{ensemble.members, count, centre, 1}, ensemble.covariances.block(0),
                0);
  }
  task.worker.for_each((count + kLanes - 1) / kLanes, [&](int index, const Worker& helper) {
    helper.stop_if_cancelled();
    const View members = ensemble.members.at(0, index * kLanes);
    const int own = std::min(kLanes, count - index * kLanes);
    body(pack_tools(task, helper), Observed{members, own, members, own},
         ensemble.covariances.block(index), index * kLanes);
  });
}

void Members::keep_in_bounds(const EnsembleTask& task) {
  if (!model_->is_bounded()) return;
  const Moment moment = task.row.moment();
  if (gaussian_ == 0) {
    return shared_tools(task, task.worker)
        .evaluator.keep_in_bounds(task.ensemble.members, task.ensemble.size(), moment);
  }
  for_gaussians(task, task.ensemble.size(),
                [&](auto& tools, const Observed& at, Matrix& covariance, int /*first*/) {
                  tools.matcher().keep_in_bounds(at, covariance, moment);
                });
}

LawForecast Members::forecast_law(const EnsembleTask& task, int series, int count, double uniform) {
  enum Part { kMean, kVariance, kBelow, kAbove, kParts };
  const Ensemble& ensemble = task.ensemble;
  Mixing& scratch = mixing_[task.worker];
  Matrix& parts = scratch.means;
  parts.reshape(kParts, count);
  for_gaussians(task, count, [&](auto& tools, const Observed& at, Matrix& covariance, int first) {
    tools.observer().evaluate_signals(at, task.row);
    const auto& each = tools.matcher().forecast(series, at, &covariance, task.row, uniform);
    for (int j = 0; j < at.count; ++j) {
      parts[kMean][first + j] = each[j].mean;
      parts[kVariance][first + j] = each[j].variance;
      parts[kBelow][first + j] = each[j].tails.below;
      parts[kAbove][first + j] = each[j].tails.above;
    }
  });
  // A member whose law is undefined is about to lose its weight.
  Weights& weights = scratch.weights;
  weights.equalise(count);
  std::copy_n(ensemble.weights.data(), count, weights.data());
  if (!std::isfinite(weights.reweight(probe_columns(scratch.variances, parts, kParts, count)))) {
    const double nan = std::nan("");
    return count < ensemble.size() ? forecast_law(task, series, ensemble.size(), uniform)
                                   : LawForecast{nan, nan, 0, {nan, nan}};
  }
  LawForecast mixed{};
  weights.mix(&mixed.mean, &mixed.variance, parts.at(kMean, 0), parts.at(kVariance, 0), 1);
  for (int j = 0; j < count; ++j) {
    if (weights[j] == 0) continue;
    mixed.tails.below += weights[j] * parts[kBelow][j];
    mixed.tails.above += weights[j] * parts[kAbove][j];
  }
  return mixed;
}

void Members::forecast(const EnsembleTask& task, Forecast& forecast) {
  Ensemble& ensemble = task.ensemble;
  const int size = length(task.row.series);
  forecast.predictions.reshape(size, ensemble.size());
  if (settings_.is_local()) return forecast_apart(task, forecast);
  if (!ensemble.covariances.shared() && !model_->signal.linear)
    return forecast_each(task, forecast);
  Workspace<OneCovariance>& tools = shared_tools(task, task.worker);
  const ConstView centre = gaussian_ > 0 ? find_mean(ensemble, tools) : ConstView{};
  const Panel noise = tools.observer().forecast(forecast.predictions,
                                                {ensemble.members, ensemble.size(), centre, 1},
                                                &mean_covariance(ensemble, tools), task.row);
  forecast.noise.reshape(size, size);
  copy_block(forecast.noise, OneCovariance::stored(noise), size, size);
}

ConstView Members::evaluate_signals(const EnsembleTask& task) {
  Evaluator& evaluator = shared_tools(task, task.worker).evaluator;
  const Matrix& members = task.ensemble.members;
  signals(task).reshape(model_->signal.outputs, members.columns());
  evaluator.evaluate(model_->signal, signals(task), members, members.columns(), task.row.moment());
  evaluator.update_sds(task.row.moment());
  return evaluator.errors().sds;
}

void Members::forecast_apart(const EnsembleTask& task, Forecast& forecast) {
  const ConstView sds = evaluate_signals(task);
  forecast.noise.reshape(length(task.row.series), 1);
  for (int i = 0; i < length(task.row.series); ++i) {
    const int series = task.row.series[i];
    std::copy_n(signals(task)[series], task.ensemble.size(), forecast.predictions[i]);
    forecast.noise[i][0] = sds[series][0] * sds[series][0];
  }
}

void Members::forecast_each(const EnsembleTask& task, Forecast& forecast) {
  Ensemble& ensemble = task.ensemble;
  const int size = length(task.row.series);
  Observer<Pack>& observer = pack_tools(task, task.worker).observer();
  forecast.noise.reset(size, size);
  for (int first = 0; first < ensemble.size(); first += kLanes) {
    const int count = std::min(kLanes, ensemble.size() - first);
    const View members = ensemble.members.at(0, first);
    const Panel noise =
        observer.forecast(forecast.predictions.at(0, first), {members, count, members, count},
                          &ensemble.covariances.block(first / kLanes), task.row);
    for (int i = 0; i < size; ++i) {
      for (int j = 0; j <= i; ++j) {
        const double* const lanes = noise.entry(i, j);
        forecast.noise[j][i] = forecast.noise[i][j] = std::inner_product(
            lanes, lanes + count, ensemble.weights.data() + first, forecast.noise[i][j]);
      }
    }
  }
}

void Members::update(const EnsembleTask& task, double* log_densities) {
  if (gaussian_ == 0 && log_densities == nullptr) return;
  for_gaussians(task, task.ensemble.size(),
                [&](auto& tools, const Observed& at, Matrix& covariance, int first) {
                  tools.update(at, covariance, task.row,
                               log_densities == nullptr ? nullptr : log_densities + first);
                });
}

void Members::error_covariance(const EnsembleTask& task, Matrix& out) {
  Workspace<OneCovariance>& tools = shared_tools(task, task.worker);
  AdditiveErrors& errors = tools.observer().errors();
  errors.prepare(task.row.moment());
  const int size = length(task.row.series);
  out.reset(size, size);
  add_errors(tools.algebra, {out[0], View(out).stride, 1}, errors.noise(), task.row.series);
}

void Members::begin_kernel(const EnsembleTask& task) {
  Workspace<OneCovariance>& tools = shared_tools(task, task.worker);
  tools.recorder().begin(task.ensemble.lagged, mean_covariance(task.ensemble, tools));
}

// The members are about to draw their slowest states from these same normals.
void Members::follow_kernel(const EnsembleTask& task, const Step& step) {
  Workspace<OneCovariance>& tools = shared_tools(task, task.worker);
  const int size = task.ensemble.size();
  tools.recorder().follow(find_mean(task.ensemble, tools), 1, step);
  tools.recorder().condition_on_draw(task.ensemble.lagged,
                                     slow_normals(task, step.index, 0, size, tools.values), size);
}

void Members::finish_kernel(const EnsembleTask& task) {
  Ensemble& ensemble = task.ensemble;
  shared_tools(task, task.worker)
      .recorder()
      .finish(ensemble.lagged, ensemble.members, ensemble.size());
}

void Members::mark_step_start(const EnsembleTask& task) {
  Ensemble& ensemble = task.ensemble;
  copy_block(ensemble.lagged.rows, ensemble.members, model_->states(), ensemble.size());
  store_symmetric<OneCovariance>(ensemble.lagged.step_start_covariance(),
                                 mean_covariance(ensemble, shared_tools(task, task.worker)),
                                 gaussian_, 1);
}

std::unique_ptr<Members> make_members(const Model& model, const FilterSettings& settings,
                                      int workers) {
  if (settings.member_kind == MemberKind::kGaussian)
    return make_gaussian_members(model, settings, workers);
  if (settings.member_kind == MemberKind::kPrinted)
    return make_printed_members(model, settings, workers);
  return make_sampled_members(model, settings, workers);
}

}  // namespace nestedsmoother
