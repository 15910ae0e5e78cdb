#include "fast/sigma_points.h"

namespace nestedsmoother {

bool SigmaPoints::spread(ConstView covariance, int size, const double* centre) {
  centre_ = centre;
  factor_.reshape(active_, size);
  kernels().combine(factor_, 0, covariance, 1.0, nullptr, active_, size);
  const bool finite = kernels().factor(factor_, active_, size) >= 0;
  // The last column, of zeros, gives the centre.
  offsets_.reshape(size, active_ + 1);
  kernels().transpose(offsets_, factor_, active_, size);
  for (int i = 0; i < active_; ++i) offsets_[i][active_] = 0;
  return finite;
}

void SigmaPoints::transform(Equation equation, const Conditions& conditions, double scale) {
  const Kernels& run = kernels();
  const int outputs = model_->outputs(equation);
  const int count = active_ + 1;
  if (above_.rows() != outputs) {
    for (Matrix* matrix : {&above_, &below_, &slope_}) matrix->reset(outputs, count);
    for (auto* values : {&at_centre_, &shift_, &bias_}) values->assign(padded(outputs), 0.0);
    bias_weights_.assign(active_, 1 / reach());
    points_.reset(model_->states(), count);
  }
  for (int i = active_; i < model_->states(); ++i) std::fill_n(points_[i], count, centre_[i]);
  run.combine(points_, 0, offsets_, reach(), centre_, active_, count);
  model_->evaluate(equation, above_, model_->split(points_, count), conditions);
  run.combine(points_, 0, offsets_, -reach(), centre_, active_, active_);
  model_->evaluate(equation, below_, model_->split(points_, active_), conditions);

  const double half = scale / (2 * reach());
  for (int i = 0; i < outputs; ++i) {
    at_centre_[i] = scale * above_[i][active_];
    shift_[i] = -2 * half * above_[i][active_];
  }
  run.combine(slope_, 0, above_, half, nullptr, outputs, active_);
  run.combine(slope_, 1, below_, -half, nullptr, outputs, active_);
  run.combine(above_, half, below_, half, shift_.data(), outputs, active_);
  run.moments(bias_.data(), nullptr, above_, bias_weights_.data(), outputs, active_);
}

}  // namespace nestedsmoother
