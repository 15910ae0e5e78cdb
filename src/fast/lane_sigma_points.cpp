#include "fast/lane_sigma_points.h"

#include "fast/step_maps.h"

namespace nestedsmoother {

LaneSigmaPoints::LaneSigmaPoints(const Model& model)
    : model_(&model),
      depths_(sigma_depths(model, model.fast_size)),
      centre_(model.states(), kLanes),
      at_centre_(model.fast_size, kLanes),
      factor_(model.states(), (model.fast_size + kDirections) * kLanes),
      curvature_(model.fast_size, factor_.columns()),
      bias_(model.fast_size, kLanes),
      points_(model.states(), 2 * kDirections * kLanes),
      values_(model.fast_size, points_.columns()),
      push_(model.slow_size, model.slow_size * kLanes) {
  depths_.resize(model.states(), model.fast_size);
}

// Idle lanes hold NaN, which keeps them from a model written in R.
void LaneSigmaPoints::set_centre(ConstView members, int count, const Conditions& conditions) {
  if (count < kLanes) centre_.fill(std::nan(""));
  copy_block(centre_, members, model_->states(), count);
  model_->evaluate(kFastDrift, at_centre_, model_->split(centre_, count), conditions);
  for (int i = model_->fast_size; i < model_->states(); ++i) {
    for (int k = 0; k < points_.columns(); k += kLanes) copy_pack(points_[i] + k, centre_[i]);
  }
}

void LaneSigmaPoints::factor(const double* joined) {
  const int fast = model_->fast_size;
  for (int i = 0; i < model_->states(); ++i) {
    double* const end =
        std::copy_n(joined + pack_offset(i, 0), std::min(i + 1, fast) * kLanes, factor_[i]);
    std::fill(end, factor_[i] + (depths_[i] + kDirections) * kLanes, 0.0);
  }
  kernels().lanes.factor(factor_, model_->states(), fast);
}

void LaneSigmaPoints::transform(const Conditions& conditions, double length) {
  const LaneKernels& run = kernels().lanes;
  const int fast = model_->fast_size;
  const double reach = std::sqrt(fast + 1.0);
  bias_.fill(0);
  for (int first = 0; first < fast; first += kDirections) {
    run.spread_points({points_, factor_, centre_[0], reach, first, kDirections}, fast);
    model_->evaluate(kFastDrift, values_, model_->split(points_, points_.columns()), conditions);
    run.reduce_points({factor_, curvature_, bias_[0], values_, at_centre_[0], length / (2 * reach),
                       first, kDirections},
                      depths_.data(), fast);
  }
  kernels().combine(bias_, 0, bias_, 1 / reach, nullptr, fast, kLanes);
}

// The push has variance of its own, which the factor's columns do not hold.
void LaneSigmaPoints::rebuild(double* joined) {
  const LaneKernels& run = kernels().lanes;
  const int fast = model_->fast_size;
  const auto own = [&](int i) { return joined + pack_offset(fast + i, fast); };
  for (int i = 0; i < push_.rows(); ++i) std::copy_n(own(i), (i + 1) * kLanes, push_[i]);
  run.gram({joined, nullptr, factor_, model_->states(), 0, 1.0, depths_.data()});
  run.gram({joined, joined, curvature_, fast, 0, 1.0, depths_.data()});
  run.gram({joined, joined, bias_, fast, 1, -1.0});
  for (int i = 0; i < push_.rows(); ++i) std::copy_n(push_[i], (i + 1) * kLanes, own(i));
}

ConstView LaneSigmaPoints::substep(double* joined, ConstView members, int count,
                                   const Conditions& conditions, double length) {
  set_centre(members, count, conditions);
  factor(joined);
  transform(conditions, length);
  rebuild(joined);
  return bias_;
}

}  // namespace nestedsmoother
