#include "fast/fast_filter.h"

namespace nestedsmoother {

int count_gaussian(const Model& model, const FastSettings& settings) {
  if (settings.kind == FastKind::kSampled) return 0;
  return settings.gaussian_slow ? model.states() : model.fast_size;
}

FastFilter::FastFilter(const Model& model, const FastSettings& settings, int workers)
    : model_(&model),
      settings_(settings),
      gaussian_size_(count_gaussian(model, settings)),
      observers_(workers, model, gaussian_size_, settings.kind == FastKind::kUkf) {}

void FastFilter::start(Ensemble& ensemble, int members, const Draws& draws) const {
  const int states = model_->states();
  ensemble.weights.equalise(members);
  ensemble.members.reshape(states + own_rows(), members);
  draws.normals(Purpose::kInitial, ensemble.members, states, members);
  for (int i = 0; i < ensemble.members.rows(); ++i) {
    double* const row = ensemble.members[i];
    for (int j = 0; j < members; ++j) {
      if (i >= states) {
        row[j] = 0;
      } else {
        row[j] = i < gaussian_size_ ? model_->initial[i].mean : model_->initial[i].value(row[j]);
      }
    }
  }
  ensemble.covariances.reset(settings_.shared_covariance ? 1 : members, gaussian_size_);
  for (int i = 0; i < gaussian_size_; ++i) {
    ensemble.covariances.set_variances(i, model_->initial[i].sd * model_->initial[i].sd);
  }
  ensemble.log_inflation = 0;
}

void FastFilter::forecast(const Ensemble& ensemble, const Observation& observation,
                          Forecast& forecast, const Worker& worker) {
  observers_[worker].forecast(ensemble, observation, forecast);
}

void FastFilter::correct(Ensemble& ensemble, const Observation& observation, double* log_densities,
                         const Worker& worker) {
  if (gaussian_size_ == 0 && log_densities == nullptr) return;
  if (ensemble.covariances.shared()) {
    observers_[worker].correct_together(ensemble, observation, log_densities);
    return;
  }
  worker.for_each(padded(ensemble.size()) / kLanes, [&](int block, const Worker& helper) {
    helper.stop_if_cancelled();
    observers_[helper].correct_each(ensemble, block * kLanes, observation, log_densities);
  });
}

std::unique_ptr<FastFilter> make_fast_filter(const Model& model, const FastSettings& settings,
                                             int workers) {
  if (count_gaussian(model, settings) == 0) return make_sampled_filter(model, settings, workers);
  if (settings.as_printed) return make_printed_filter(model, settings, workers);
  return make_gaussian_filter(model, settings, workers);
}

}  // namespace nestedsmoother
