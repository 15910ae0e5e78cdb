#include "observe/quadrature.h"

#include "math/lanes.h"

namespace nestedsmoother {
namespace {

// The Gauss-Hermite rule for the standard normal density, from the middle outwards.
constexpr int kFixedNodes = 9;
constexpr std::array<double, 5> kFixedPoints{0, 1.0232556637891326, 2.0768479786778302,
                                             3.2054290028564703, 4.5127458633997835};
constexpr std::array<double, 5> kFixedWeights{0.4063492063492063, 0.2440975028949394,
                                              0.0499164067652179, 0.0027891413212318,
                                              0.0000223458440077};
// A vague Gaussian may predict anything, and must not overflow for that.
constexpr double kLargestMoment = 1e100;

int count_points(int dimensions) {
  int count = 1;
  for (int k = 0; k < dimensions; ++k) count *= kFixedNodes;
  return count;
}

}  // namespace

void Quadrature::prepare(int series, int lanes, int room) {
  series_ = series;
  signals_ = length(model_->laws[series].signals);
  lanes_ = lanes;
  means_.reset(kMostSignals, room);
  root_.reset(kSignalEntries, room);
  point_.reset(kMostSignals, room);
  at_point_.reshape(kMostSignals, room);
  log_densities_.reshape(1, room);
  shifts_.reset(signals_, room);
  covariance_.reset(signal_entry(signals_ - 1, signals_), room);
  rooting_.clear();
  for (int i = 0; i < signals_; ++i) {
    std::fill_n(covariance_[signal_entry(i, i)], room, 1.0);
    for (int k = 0; k <= i; ++k) rooting_.push_back({i, signal_entry(i, k), k});
  }
}

bool Quadrature::is_point() const {
  for (int i = 0; i < signals_; ++i) {
    const double* const sds = root_[signal_entry(i, i)];
    if (std::any_of(sds, sds + lanes_, [](double sd) { return sd != 0; })) return false;
  }
  return true;
}

void Quadrature::evaluate(const Row& row) {
  combine(at_point_, 0, means_, 1, signals_, lanes_);
  run_program(rooting_, {at_point_, root_, point_, lanes_});
  likelihood_.evaluate(series_, at_point_, lanes_, row);
}

double Quadrature::set_fixed_nodes(int first, int point) {
  double weight = 1;
  for (int k = first; k < signals_; ++k, point /= kFixedNodes) {
    const int place = point % kFixedNodes - kFixedNodes / 2;
    std::fill_n(point_[k], lanes_, std::copysign(kFixedPoints[std::abs(place)], place));
    weight *= kFixedWeights[std::abs(place)];
  }
  return weight;
}

// One run of lanes is too short to keep the processor busy, so the nodes lie side by side.
void Quadrature::evaluate_nodes_together(const Row& row) {
  std::fill_n(point_[0], kLanes, 0.0);
  combine(at_point_, 0, means_, 1, signals_, kLanes);
  run_program(rooting_, {at_point_, root_, point_, kLanes});
  at_nodes_.reshape(kMostSignals, kNodes * kLanes);
  for (int i = 0; i < signals_; ++i) {
    for (int k = 0; k < kNodes; ++k) {
      lanes_at(at_nodes_[i] + k * kLanes) =
          lanes_at(at_point_[i]) + lanes_at(root_[signal_entry(i, 0)]) * lanes_at(nodes_[k]);
    }
  }
  likelihood_.evaluate(series_, at_nodes_, kNodes * kLanes, row);
  likelihood_.log_densities(logs_[0]);
}

void Quadrature::integrate_first(const Row& row) {
  constexpr int kMostPasses = 16;
  constexpr std::array<double, kGridRows> kFirstGrid{0, 4, -6.5, 6.5};
  for (Matrix* each : {&nodes_, &widths_, &logs_}) each->reshape(kNodes, lanes_);
  moments_.reshape(kMomentRows, lanes_);
  grid_.reshape(kGridRows, lanes_);
  for (int k = 0; k < kGridRows; ++k) std::fill_n(grid_[k], lanes_, kFirstGrid[k]);
  // A lane that has overflowed gets no grid, and so asks for no further pass.
  mark_non_finite(grid_, means_, signals_, lanes_);
  const NodeGrid task{grid_, nodes_, widths_, logs_, moments_, lanes_};
  for (int pass = 0; pass < kMostPasses; ++pass) {
    kernels().place_nodes(task);
    if (is_periodic_) evaluate_nodes_together(row);
    for (int k = 0; k < kNodes && !is_periodic_; ++k) {
      combine(point_, 0, nodes_.at(k, 0), 1, 1, lanes_);
      evaluate(row);
      likelihood_.log_densities(logs_[k]);
    }
    if (!kernels().weigh_nodes(task)) return;
  }
}

// The sums are of 1, of each of u and of their products, all relative to the largest mass so far.
void Quadrature::integrate_all(const Row& row) {
  constexpr int kProducts = 1 + kMostSignals;
  sums_.reset(kProducts + kSignalEntries, lanes_);
  double* const largest = log_densities_[0];
  std::fill_n(largest, lanes_, -std::numeric_limits<double>::infinity());
  for (int point = 0; point < count_points(signals_ - 1); ++point) {
    const double weight = set_fixed_nodes(1, point);
    integrate_first(row);
    for (int j = 0; j < lanes_; ++j) {
      const double log_mass = moments_[kLogMass][j];
      if (!std::isfinite(log_mass)) continue;
      if (log_mass > largest[j]) {
        const double fading = std::exp(largest[j] - log_mass);
        for (int k = 0; k < sums_.rows(); ++k) sums_[k][j] *= fading;
        largest[j] = log_mass;
      }
      const double mass = weight * std::exp(log_mass - largest[j]);
      sums_[0][j] += mass;
      point_[0][j] = moments_[kTiltedMean][j];
      sums_[kProducts][j] += mass * moments_[kTiltedVariance][j];
      for (int i = 0; i < signals_; ++i) {
        sums_[1 + i][j] += mass * point_[i][j];
        for (int k = 0; k <= i; ++k)
          sums_[kProducts + signal_entry(i, k)][j] += mass * point_[i][j] * point_[k][j];
      }
    }
  }
  // A fixed rule cannot see a variance much below the square of its spacing.
  constexpr double kLeastVariance = 0.1;
  for (int j = 0; j < lanes_; ++j) {
    largest[j] += std::log(sums_[0][j]);
    for (int i = 0; i < signals_ && sums_[0][j] > 0; ++i) {
      shifts_[i][j] = sums_[1 + i][j] / sums_[0][j];
      for (int k = 0; k <= i; ++k) {
        covariance_[signal_entry(i, k)][j] =
            sums_[kProducts + signal_entry(i, k)][j] / sums_[0][j] - shifts_[i][j] * shifts_[k][j];
      }
      double& variance = covariance_[signal_entry(i, i)][j];
      variance = std::max(variance, i == 0 ? 0 : kLeastVariance);
    }
  }
}

void Quadrature::condition(const Row& row) {
  if (is_point()) {
    likelihood_.evaluate_members(series_, means_, lanes_, row);
    return likelihood_.log_densities(log_densities_[0]);
  }
  if (signals_ > 1) return integrate_all(row);
  integrate_first(row);
  std::copy_n(moments_[kLogMass], lanes_, log_densities_[0]);
  std::copy_n(moments_[kTiltedMean], lanes_, shifts_[0]);
  std::copy_n(moments_[kTiltedVariance], lanes_, covariance_[0]);
}

// Nodes at which the law is undefined are left out.
void Quadrature::find_moments(const Row& row) {
  enum Sum { kWeight, kMean, kSquare, kCross, kOrigin, kSums };
  if (is_point()) {
    likelihood_.evaluate(series_, means_, lanes_, row);
    for (int j = 0; j < lanes_; ++j) {
      const auto [mean, variance] = likelihood_.moments(j);
      forecasts_[j] = {std::clamp(mean, -kLargestMoment, kLargestMoment),
                       std::min(variance, kLargestMoment),
                       0,
                       {}};
    }
    return;
  }
  sums_.reset(kSums, lanes_);
  for (int point = 0; point < count_points(signals_); ++point) {
    const double weight = set_fixed_nodes(0, point);
    evaluate(row);
    for (int j = 0; j < lanes_; ++j) {
      const Moments own = likelihood_.moments(j);
      if (std::isnan(own.mean + own.variance)) continue;
      const double mean = std::clamp(own.mean, -kLargestMoment, kLargestMoment);
      // Welford's update, since the mean may be far larger than the spread.
      const double gap = mean - sums_[kMean][j];
      sums_[kWeight][j] += weight;
      sums_[kMean][j] += gap * weight / sums_[kWeight][j];
      sums_[kSquare][j] +=
          weight * (gap * (mean - sums_[kMean][j]) + std::min(own.variance, kLargestMoment));
      sums_[kCross][j] += weight * point_[0][j] * mean;
      sums_[kOrigin][j] += weight * point_[0][j];
    }
  }
  for (int j = 0; j < lanes_; ++j) {
    const double total = sums_[kWeight][j];
    const double cross = (sums_[kCross][j] - sums_[kOrigin][j] * sums_[kMean][j]) / total;
    forecasts_[j].mean = sums_[kMean][j];
    forecasts_[j].variance = sums_[kSquare][j] / total;
    forecasts_[j].slope = root_[0][j] > 0 ? cross / root_[0][j] : 0;
  }
}

Tails Quadrature::middle_tails(int lane) const {
  const double own = likelihood_.is_discrete() ? std::exp(logs_[0][lane]) : 0;
  const Tails tails = likelihood_.tails(lane, own);
  return {tails.below + own / 2, tails.above + own / 2};
}

// Given u, the value has a normal quantile r(u). Over the posterior of u that is taken to be
// a + b'u, and then the value's own quantile is a / sqrt(1 + b'b).
void Quadrature::find_tails(const Row& row) {
  logs_.reshape(kNodes, lanes_);
  const auto evaluate_at = [&](int direction, double sds) {
    combine(point_, 0, shifts_, 1, signals_, lanes_);
    for (int j = 0; j < lanes_; ++j)
      point_[direction][j] += sds * std::sqrt(covariance_[signal_entry(direction, direction)][j]);
    evaluate(row);
    if (likelihood_.is_discrete()) likelihood_.log_densities(logs_[0]);
  };
  evaluate_at(0, 0);
  if (is_point()) {
    for (int j = 0; j < lanes_; ++j) forecasts_[j].tails = middle_tails(j);
    return;
  }
  enum Sum { kMiddle, kIntercept, kSquares, kAbove, kSums };
  sums_.reset(kSums, lanes_);
  for (int j = 0; j < lanes_; ++j)
    sums_[kIntercept][j] = sums_[kMiddle][j] = normal_quantile(middle_tails(j));
  const double reach = std::sqrt(3.0);
  for (int k = 0; k < signals_; ++k) {
    evaluate_at(k, reach);
    for (int j = 0; j < lanes_; ++j) sums_[kAbove][j] = normal_quantile(middle_tails(j));
    evaluate_at(k, -reach);
    for (int j = 0; j < lanes_; ++j) {
      const double middle = sums_[kMiddle][j];
      double rise = sums_[kAbove][j] - middle;
      double fall = middle - normal_quantile(middle_tails(j));
      // The law may be undefined on one side.
      if (std::isnan(rise)) rise = fall;
      if (std::isnan(fall)) fall = rise;
      const double slope =
          (rise + fall) / (2 * reach * std::sqrt(covariance_[signal_entry(k, k)][j]));
      if (!std::isfinite(slope)) continue;
      sums_[kIntercept][j] += (rise - fall) / 6 - slope * shifts_[k][j];
      sums_[kSquares][j] += slope * slope;
    }
  }
  for (int j = 0; j < lanes_; ++j) {
    forecasts_[j].tails = normal_tails(sums_[kIntercept][j] / std::sqrt(1 + sums_[kSquares][j]));
  }
}

const std::vector<LawForecast>& Quadrature::forecast(const Row& row, double uniform) {
  // Nothing is known of such a law's tails, so it gets those of a value that it would draw itself.
  if (model_->laws[series_].is_users_own) {
    forecasts_.assign(lanes_, {0, 1, 0, {uniform, 1 - uniform}});
    return forecasts_;
  }
  forecasts_.resize(lanes_);
  find_moments(row);
  condition(row);
  const double value = row.values[series_];
  const int side = likelihood_.is_discrete() && value == 0 ? -1 : likelihood_.censoring();
  if (side == 0) find_tails(row);
  if (side == 0 && !likelihood_.is_discrete()) return forecasts_;
  for (int j = 0; j < lanes_; ++j) {
    const double own = std::min(std::exp(log_densities_[0][j]), 1.0);
    Tails& tails = forecasts_[j].tails;
    const auto beyond = [&](double middle) { return std::clamp(middle - own / 2, 0.0, 1 - own); };
    if (side == 0) tails = {beyond(tails.below), beyond(tails.above)};
    if (side != 0) tails = side < 0 ? Tails{0, 1 - own} : Tails{1 - own, 0};
    tails = {tails.below + uniform * own, tails.above + (1 - uniform) * own};
  }
  return forecasts_;
}

}  // namespace nestedsmoother
