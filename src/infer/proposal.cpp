#include "infer/proposal.h"

#include <limits>

#include "math/normal.h"

namespace nestedsmoother {
namespace {

Eigen::ArrayXd log_row_sums(const Eigen::ArrayXXd& logs) {
  const Eigen::ArrayXd largest = logs.rowwise().maxCoeff();
  return largest + (logs.colwise() - largest).exp().rowwise().sum().log();
}

}  // namespace

Points Component::whiten(const Points& points) const {
  Points whitened = points.rowwise() - mean;
  root.triangularView<Eigen::Upper>().solveInPlace<Eigen::OnTheRight>(whitened);
  return whitened;
}

Proposal::Proposal(std::vector<Component> components) : components_(std::move(components)) {
  double total = 0;
  for (const Component& component : components_) total += component.share;
  for (Component& component : components_) component.share /= total;
}

double Proposal::share(int part) const {
  return (1 - scouts_) * components_[part / 2].share *
         (part % 2 == 0 ? 1 - kWideShare : kWideShare);
}

// The radius of a Gaussian's draws varies less as the dimension grows, and so must the scale.
double Proposal::scale(int part) const {
  return 1 + (part % 2 == 0 ? 0.05 : 2) / std::sqrt(static_cast<double>(dimension()));
}

// Like draws lie together, so that the wild ones do not shorten the solver's steps for the rest.
Points Proposal::draw(const Points& normals, double uniform) const {
  const Eigen::Index count = normals.rows();
  Points points(count, dimension());
  const auto place = [&](const Component& from, double width, Eigen::Index first,
                         Eigen::Index end) {
    points.middleRows(first, end - first) =
        (width * normals.middleRows(first, end - first) * from.root).rowwise() + from.mean;
  };
  Eigen::Index first = 0;
  double reach = 0;
  for (int part = 0; part < 2 * size(); ++part) {
    reach += share(part);
    const auto end = std::min(count, static_cast<Eigen::Index>(reach * count + 1 - uniform));
    place(components_[part / 2], scale(part), first, end);
    first = end;
  }
  place(components_.front(), 1, first, count);
  for (Eigen::Index i = first; i < count && scouts_ > 0; ++i) {
    const double position = ((i + uniform) / count - reach) / scouts_ * (dimension() + 1.0);
    const auto k = static_cast<Eigen::Index>(position);
    if (k < dimension()) points(i, k) = normal_quantile({position - k, k + 1 - position});
    if (k >= dimension()) points.row(i) = normals.row(i);
  }
  return points;
}

// A point pulls the mean and the covariance towards itself, by amounts that have a closed form.
Eigen::ArrayXXd Proposal::log_parts(const Points& points, bool left_out) const {
  constexpr double kMostPull = 0.9;
  const auto count = static_cast<double>(dimension());
  Eigen::ArrayXXd logs(points.rows(), 2 * size());
  for (int k = 0; k < size(); ++k) {
    Eigen::ArrayXd squares = -2 * log_prior(components_[k].whiten(points));
    Eigen::ArrayXd peaks = Eigen::ArrayXd::Constant(points.rows(), -components_[k].log_volume());
    for (Eigen::Index i = 0; left_out && i < points.rows(); ++i) {
      if (labels_[i] != k) continue;
      const double others = 1 - own_shares_[i];
      if (others <= 0) {
        peaks[i] = std::numeric_limits<float>::lowest();
        continue;
      }
      const double left = 1 - std::min(own_shares_[i] * squares[i] / others, kMostPull);
      squares[i] /= others * left;
      peaks[i] += (count * std::log(others) - std::log(left)) / 2;
    }
    for (const int part : {2 * k, 2 * k + 1}) {
      logs.col(part) = peaks + (std::log(share(part)) - count * std::log(scale(part))) -
                       squares / (2 * scale(part) * scale(part));
    }
  }
  return logs;
}

// A scout's density is the Gaussian's, with the prior in place of one probit's conditional law.
Eigen::ArrayXXd Proposal::log_scouts(const Points& points) const {
  const Component& largest = components_.front();
  const Points whitened = largest.whiten(points);
  const Eigen::ArrayXd joint = log_prior(whitened) - largest.log_volume();
  const Eigen::MatrixXd inverse =
      largest.whiten(Points::Identity(dimension(), dimension()).rowwise() + largest.mean);
  Eigen::ArrayXXd logs(points.rows(), dimension() + 1);
  for (Eigen::Index k = 0; k < dimension(); ++k) {
    const double sharpness = inverse.row(k).norm();
    const Eigen::ArrayXd offsets = whitened * (inverse.row(k).transpose() / sharpness);
    logs.col(k) =
        joint + (offsets.square() - points.col(k).array().square()) / 2 - std::log(sharpness);
  }
  logs.col(dimension()) = log_prior(points);
  return logs + std::log(scouts_ / (dimension() + 1.0));
}

Eigen::ArrayXd Proposal::log_density(const Points& points, bool left_out) const {
  if (scouts_ == 0) return log_row_sums(log_parts(points, left_out));
  Eigen::ArrayXXd logs(points.rows(), 2 * Eigen::Index{size()} + dimension() + 1);
  logs << log_parts(points, left_out), log_scouts(points);
  return log_row_sums(logs);
}

Points Proposal::step(const Points& points, const Points& normals, const Eigen::ArrayXd& uniforms,
                      const Eigen::ArrayXd& lengths) const {
  const Eigen::ArrayXXd logs = log_parts(points, false);
  const Eigen::ArrayXXd chances = (logs.colwise() - log_row_sums(logs)).exp();
  Points moved(points.rows(), dimension());
  for (Eigen::Index i = 0; i < points.rows(); ++i) {
    int part = 0;
    for (double left = uniforms[i]; part + 1 < 2 * size() && left > chances(i, part); ++part) {
      left -= chances(i, part);
    }
    const Component& own = components_[part / 2];
    moved.row(i) = own.mean + std::sqrt(1 - lengths[i] * lengths[i]) * (points.row(i) - own.mean) +
                   lengths[i] * scale(part) * normals.row(i).lazyProduct(own.root);
  }
  return moved;
}

}  // namespace nestedsmoother
