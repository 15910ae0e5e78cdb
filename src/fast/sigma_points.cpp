#include "fast/sigma_points.h"

namespace nestedsmoother {

SigmaPoints::SigmaPoints(const Model& model, Equation equation, int active)
    : model_(&model),
      equation_(equation),
      active_(active),
      curvature_(active, model.outputs(equation)),
      points_(model.states(), 2 * kBatch),
      values_(model.outputs(equation), 2 * kBatch),
      at_centre_(padded(model.outputs(equation))),
      bias_(at_centre_.size()) {}

bool SigmaPoints::spread(ConstView covariance, int size) {
  factor_.reshape(active_, size);
  kernels().combine(factor_, 0, covariance, 1.0, nullptr, active_, size);
  return kernels().factor(factor_, active_, size) >= 0;
}

void SigmaPoints::transform(const double* centre, const Conditions& conditions, double scale,
                            View slope) {
  const int outputs = values_.rows();
  const auto evaluate = [&](int first, int count) {
    model_->evaluate(equation_, values_.at(0, first), model_->split(points_.at(0, first), count),
                     conditions);
  };
  copy_block(points_, as_column(centre), active_, 1);
  for (int i = active_; i < model_->states(); ++i) std::fill_n(points_[i], 2 * kBatch, centre[i]);
  evaluate(0, 1);
  copy_block(as_column(at_centre_.data()), values_, outputs, 1);

  std::fill(bias_.begin(), bias_.end(), 0.0);
  for (int first = 0; first < active_; first += kBatch) {
    const int count = std::min(kBatch, active_ - first);
    kernels().spread_points(
        {points_, points_.at(0, kBatch), factor_.at(first, 0), centre, reach(), active_, count});
    evaluate(0, count);
    evaluate(kBatch, count);
    kernels().reduce_points({slope.at(first, 0), curvature_.at(first, 0), bias_.data(), values_,
                             values_.at(0, kBatch), at_centre_.data(), scale / (2 * reach()),
                             outputs, count});
  }
  for (double& bias : bias_) bias *= 1 / reach();
}

}  // namespace nestedsmoother
