#include "target/effect_points.h"

namespace nestedsmoother {
namespace {

constexpr int kFewPoints = 8 * kLanes;

}  // namespace

EffectPoints::EffectPoints(const Model* model, const FilterSettings& settings, int workers)
    : model_(model),
      effects_(length(model->varying_laws)),
      first_(model->parameters - effects_),
      filter_(*model, settings, workers) {
  if (effects_ == 0 || settings.particles <= kFewPoints) return;
  FilterSettings narrow = settings;
  narrow.particles = kFewPoints;
  narrow_filter_.emplace(*model, narrow, workers);
}

void EffectPoints::begin(ConstView shared, const FilterRun& run, const Worker& worker) {
  shared_ = shared;
  run_ = &run;
  worker_ = &worker;
  Row first;
  run.table.read(0, first);
  moment_ = first.moment();
}

void EffectPoints::clear(int room) {
  lanes_.clear();
  parameters_.reshape(model_->parameters, room);
  log_priors_.reshape(1, room);
  heights_.reshape(1, room);
}

void EffectPoints::find_values() {
  for (int k = 0; k < first_; ++k) {
    const double* const shared = shared_[k];
    std::transform(lanes_.begin(), lanes_.end(), parameters_[k],
                   [&](int lane) { return shared[lane]; });
  }
  for (const ConditionalLaw& own : model_->varying_laws)
    own.apply({parameters_, count(), moment_.inputs, moment_.time}, arguments_);
}

const double* EffectPoints::evaluate(const Streams& streams) {
  find_values();
  for (int k = first_; k < model_->parameters; ++k) {
    for (int point = 0; point < count(); ++point) {
      if (std::isfinite(parameters_[k][point])) continue;
      parameters_[k][point] = shared_[k][lanes_[point]];
      log_priors_[0][point] = kImpossible;
    }
  }
  BatchFilter& filter = narrow_filter_ && count() <= kFewPoints ? *narrow_filter_ : filter_;
  filter.evaluate(parameters_, count(), {run_->table, run_->rows, streams}, heights_[0], *worker_);
  combine(heights_, 1, log_priors_, 1, 1, count());
  return heights_[0];
}

void EffectPoints::find_effects(View out, ConstView values, int lanes) {
  translated_.reshape(model_->parameters, lanes);
  copy_block(translated_, shared_, first_, lanes);
  for (int k = 0; k < effects_; ++k) std::fill_n(translated_[first_ + k], lanes, values[k][0]);
  for (const ConditionalLaw& own : model_->varying_laws) {
    own.find_probits(out[own.parameter - first_],
                     {translated_, lanes, moment_.inputs, moment_.time}, arguments_);
  }
}

}  // namespace nestedsmoother
