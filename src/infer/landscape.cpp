#include "infer/landscape.h"

namespace nestedsmoother {
namespace {

bool is_discrete(const Marginal& prior) { return prior.law && prior.law->law->is_discrete(); }

}  // namespace

LineScale::LineScale(const Marginal& prior)
    : lower(prior.lower),
      upper(prior.upper),
      middle(prior.value(0)),
      unit((prior.value(1) - prior.value(-1)) / 2) {
  // The median of a vague gamma law is absurdly near to its bound.
  if (std::isfinite(lower) && std::isinf(upper))
    middle = std::max(middle, lower + 1e-6 * (prior.value(3) - lower));
  if (!is_discrete(prior)) return;
  // Whole numbers stand for themselves, and their law keeps them in range.
  lower = kImpossible;
  upper = -kImpossible;
  middle = 0;
  unit = 1;
}

double LineScale::value(double place) const {
  if (is_linear()) return middle + unit * place;
  if (std::isinf(upper)) return lower + (middle - lower) * std::exp(place);
  if (std::isinf(lower)) return upper + (middle - upper) * std::exp(-place);
  const double near = (upper - lower) / (1 + std::exp(std::abs(place)));
  return place < 0 ? lower + near : upper - near;
}

// A value on a bound gets a place that is only far away.
double LineScale::place(double value) const {
  if (is_linear()) return (value - middle) / unit;
  const auto log_ratio = [](double gap, double other) {
    return gap > 0 ? std::log(gap / other) : -kFarthest;
  };
  if (std::isinf(upper)) return log_ratio(value - lower, middle - lower);
  if (std::isinf(lower)) return -log_ratio(upper - value, upper - middle);
  return value < upper ? log_ratio(value - lower, upper - value) : kFarthest;
}

double Surface::at(const Eigen::VectorXd& point) const {
  Eigen::VectorXd z = whitening.lazyProduct(point - centre);
  if (z.norm() > radius) z *= radius / z.norm();
  return height + z.dot(slope + curvature.lazyProduct(z) / 2);
}

Landscape::Landscape(std::vector<Marginal> priors, Target& target, const Draws& draws, int block,
                     std::optional<Surface> surface)
    : priors_(std::move(priors)),
      unknown_(unknown_parameters(priors_)),
      discrete_(size()),
      target_(&target),
      draws_(draws),
      block_(block),
      surface_(std::move(surface)) {
  for (int k = 0; k < size(); ++k) {
    scales_.emplace_back(prior(k));
    discrete_[k] = is_discrete(prior(k));
    if (prior(k).law) with_laws_.push_back(k);
  }
  std::stable_sort(with_laws_.begin(), with_laws_.end(),
                   [&](int a, int b) { return prior(a).depth < prior(b).depth; });
}

Matrix Landscape::parameters_at(const Eigen::MatrixXd& points) const {
  Matrix parameters(length(priors_), static_cast<int>(points.cols()));
  for (int k = 0; k < parameters.rows(); ++k)
    std::fill_n(parameters[k], parameters.columns(), priors_[k].mean);
  for (int k = 0; k < size(); ++k) {
    for (int j = 0; j < parameters.columns(); ++j)
      parameters[unknown_[k]][j] = scales_[k].value(points(k, j));
  }
  return parameters;
}

Eigen::VectorXd Landscape::heights(const Eigen::MatrixXd& points, const Worker& worker) {
  worker.stop_if_cancelled();
  Matrix parameters = parameters_at(points);
  const int count = parameters.columns();
  LogLikelihoods found(count);
  if (!surface_ || !surface_->stands_alone) target_->evaluate(parameters, draws_, found, worker);
  Eigen::VectorXd heights = Eigen::Map<const Eigen::VectorXd>(found.earlier.data(), count);
  for (int j = 0; surface_ && j < count; ++j) heights[j] += surface_->at(points.col(j));
  Matrix arguments;
  for (const int k : with_laws_) {
    const ConditionalLaw& own = *prior(k).law;
    own.find_arguments(arguments, {parameters, count});
    Matrix scratch(1 + own.law->scratch_rows(), kLanes);
    for (int j = 0; j < count; ++j) {
      scratch.fill(std::nan(""));
      own.law->log_density(scratch[0], arguments.at(0, j), parameters[own.parameter][j],
                           scratch.at(1, 0), 1);
      if (!(scratch[0][0] > kImpossible)) heights[j] = kImpossible;
    }
  }
  return heights.array().isFinite().select(heights, kImpossible);
}

Eigen::MatrixXd Landscape::from_probits(const Eigen::MatrixXd& probits) const {
  Eigen::MatrixXd points = probits;
  for (int k = 0; k < size(); ++k) {
    for (int j = 0; !prior(k).law && j < points.cols(); ++j)
      points(k, j) = scales_[k].place(prior(k).value(probits(k, j)));
  }
  fasten(points, Held::Constant(size(), false));
  return points;
}

void Landscape::loosen(Eigen::MatrixXd& points, const Held& held) const {
  Matrix parameters = parameters_at(points);
  Matrix arguments;
  Eigen::RowVectorXd probits(points.cols());
  for (const int k : with_laws_) {
    if (held[k]) continue;
    prior(k).law->find_probits(probits.data(), {parameters, parameters.columns()}, arguments);
    // A start may lie beyond the range, which another parameter has moved.
    points.row(k) =
        (probits.array().abs() < LineScale::kFarthest).select(probits, 3 * probits.cwiseSign());
  }
}

void Landscape::fasten(Eigen::MatrixXd& points, const Held& held) const {
  if (with_laws_.empty()) return;
  Matrix parameters = parameters_at(points);
  Matrix arguments;
  for (const int k : with_laws_) {
    if (held[k]) continue;
    double* const values = parameters[unknown_[k]];
    for (int j = 0; j < points.cols(); ++j) values[j] = points(k, j);
    prior(k).law->apply({parameters, parameters.columns()}, arguments);
    for (int j = 0; j < points.cols(); ++j) points(k, j) = scales_[k].place(values[j]);
  }
}

}  // namespace nestedsmoother
