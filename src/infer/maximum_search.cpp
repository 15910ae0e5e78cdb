#include "infer/maximum_search.h"

#include <numeric>
#include <utility>

#include "math/normal.h"

namespace nestedsmoother {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

constexpr int kFirstClimbs = 4;
constexpr int kDrawsForClimb = 8;
// A plateau draws climbs from far and wide, so agreement on one says less.
constexpr int kClimbsOnPlateau = 16;
constexpr int kMostClimbsForUnknown = 24;
constexpr int kEnoughAgreement = 8;
constexpr double kSameHeight = 0.05;
// A scan gets finer until it has so many points for each peak.
constexpr int kPointsForPeak = 12;
constexpr int kFinestScan = 1 << 15;
constexpr int kMostScans = 30;
constexpr double kRoughRise = 0.01;

// The peaks of a scan, without that of the maximum itself, which is at this place and height.
std::vector<int> other_peaks(const VectorXd& places, const VectorXd& heights, double place,
                             double height) {
  const auto count = static_cast<int>(places.size());
  const auto after = static_cast<int>(
      std::lower_bound(places.data(), places.data() + count, place) - places.data());
  std::vector<int> peaks;
  // Outwards on each side, a peak is the end of a rise.
  for (const int way : {-1, 1}) {
    double lowest = height;
    int top = -1;
    for (int j = way < 0 ? after - 1 : after; j >= 0 && j < count; j += way) {
      if (top >= 0 && heights[j] < heights[top] - kSameHeight) {
        peaks.push_back(std::exchange(top, -1));
        lowest = heights[j];
      }
      lowest = std::min(lowest, heights[j]);
      if (heights[j] > (top < 0 ? lowest + kRoughRise : heights[top])) top = j;
    }
    if (top >= 0) peaks.push_back(top);
  }
  return peaks;
}

class Search {
 public:
  Search(Landscape& landscape, const Draws& draws, const Worker& worker)
      : landscape_(&landscape), draws_(draws), worker_(&worker) {}

  SearchResult run(const MatrixXd& hints);

 private:
  int size() const { return landscape_->size(); }
  const Summit& best() const { return result_.maxima.front().summit; }
  double highest() const { return result_.maxima.empty() ? kImpossible : best().height; }
  MatrixXd draw(int count);
  void climb_from(const MatrixXd& points, const VectorXd& heights, int count);
  void record(const Summit& summit);
  bool has_enough() const;
  MatrixXd scan_points(int parameter, int count) const;
  void scan();

  Landscape* landscape_;
  Draws draws_;
  const Worker* worker_;
  SearchResult result_;
};

// A Latin hypercube. A positive range may span decades, so half of the draws spread over those.
MatrixXd Search::draw(int count) {
  ++draws_.attempt;
  Matrix keys(size(), count);
  draws_.normals(Purpose::kProposal, keys, size(), count);
  MatrixXd shares(size(), count);
  std::vector<int> order(count);
  for (int k = 0; k < size(); ++k) {
    std::iota(order.begin(), order.end(), 0);
    std::sort(order.begin(), order.end(), [&](int a, int b) { return keys[k][a] < keys[k][b]; });
    const double shift = draws_.uniform(Purpose::kProposal, k);
    for (int rank = 0; rank < count; ++rank) shares(k, order[rank]) = (rank + shift) / count;
  }
  MatrixXd points = landscape_->from_probits(shares.unaryExpr([](double share) {
    return normal_quantile({share, 1 - share});
  }));
  for (int k = 0; k < size(); ++k) {
    const LineScale& scale = landscape_->scale(k);
    if (!(scale.lower > 0) || std::isinf(scale.upper)) continue;
    for (int j = 1; j < count; j += 2)
      points(k, j) = scale.place(scale.lower * std::pow(scale.upper / scale.lower, shares(k, j)));
  }
  return points;
}

// From so many of the highest points.
void Search::climb_from(const MatrixXd& points, const VectorXd& heights, int count) {
  std::vector<int> order(heights.size());
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(),
                   [&](int a, int b) { return heights[a] > heights[b]; });
  std::vector<Summit> summits;
  for (const int j : order) {
    if (length(summits) < count && heights[j] > kImpossible)
      summits.push_back({points.col(j), Held::Constant(size(), false)});
  }
  climb(summits, *landscape_, {false, highest()}, *worker_);
  result_.climbs += length(summits);
  for (const Summit& summit : summits) record(summit);
}

void Search::record(const Summit& summit) {
  if (summit.height == kImpossible) return;
  std::vector<Maximum>& maxima = result_.maxima;
  const auto is_same = [&](const Maximum& known) {
    const Summit& other = known.summit;
    const Eigen::ArrayXd errors =
        summit.root.rowwise().norm().cwiseMax(other.root.rowwise().norm());
    const bool is_level = std::abs(summit.height - other.height) < kSameHeight;
    return is_level && (summit.is_flat || other.is_flat ||
                        ((summit.point - other.point).array().abs() <= errors).all());
  };
  const auto same = std::find_if(maxima.begin(), maxima.end(), is_same);
  if (same == maxima.end()) {
    maxima.push_back({summit, 1});
  } else {
    ++same->climbs;
    if (summit.height > same->summit.height) same->summit = summit;
  }
  std::stable_sort(maxima.begin(), maxima.end(), [](const Maximum& a, const Maximum& b) {
    return a.summit.height > b.summit.height;
  });
}

bool Search::has_enough() const {
  int agreeing = 0;
  for (const Maximum& maximum : result_.maxima) {
    if (maximum.summit.height > highest() - kSameHeight) agreeing += maximum.climbs;
  }
  if (agreeing < kFirstClimbs - 1) return false;
  if (best().is_flat && result_.climbs < kClimbsOnPlateau) return false;
  const bool has_plenty = !best().is_flat || result_.climbs >= kClimbsOnPlateau / 2 * size();
  return 2 * agreeing > result_.climbs || (agreeing >= kEnoughAgreement && has_plenty);
}

MatrixXd Search::scan_points(int parameter, int count) const {
  MatrixXd probits = MatrixXd::Zero(size(), count);
  for (int j = 0; j < count; ++j) {
    const double share = (j + 0.5) / count;
    probits(parameter, j) = normal_quantile({share, 1 - share});
  }
  MatrixXd points = best().point.replicate(1, count);
  points.row(parameter) = landscape_->from_probits(probits).row(parameter);
  return points;
}

void Search::scan() {
  std::vector<int> scanned(size());
  std::iota(scanned.begin(), scanned.end(), 0);
  MatrixXd peaks(size(), 0);
  std::vector<double> peak_heights;
  for (int count = kPointsForPeak; !scanned.empty(); count *= 4) {
    MatrixXd points(size(), count * length(scanned));
    for (int k = 0; k < length(scanned); ++k)
      points.middleCols(Eigen::Index{k} * count, count) = scan_points(scanned[k], count);
    const VectorXd heights = landscape_->heights(points, *worker_);
    std::vector<int> rough;
    for (int k = 0; k < length(scanned); ++k) {
      const std::vector<int> found =
          other_peaks(points.row(scanned[k]).segment(k * count, count),
                      heights.segment(k * count, count), best().point[scanned[k]], highest());
      if (length(found) * kPointsForPeak > count && 4 * count < kFinestScan) {
        rough.push_back(scanned[k]);
        continue;
      }
      for (const int j : found) {
        peaks.conservativeResize(size(), peaks.cols() + 1);
        peaks.rightCols(1) = points.col(k * count + j);
        peak_heights.push_back(heights[k * count + j]);
      }
    }
    scanned = rough;
  }
  climb_from(peaks, Eigen::Map<const VectorXd>(peak_heights.data(), peaks.cols()),
             2 * kFirstClimbs);
}

SearchResult Search::run(const MatrixXd& hints) {
  MatrixXd given(size(), hints.cols() + 1);
  given << hints, landscape_->from_probits(VectorXd::Zero(size()));
  const int most = kFirstClimbs + kMostClimbsForUnknown * size();
  for (int tried = 0; tried < most && !has_enough();) {
    const int count = std::clamp(tried, kFirstClimbs, std::max(most - tried, kFirstClimbs));
    MatrixXd points = draw(count * kDrawsForClimb + static_cast<int>(hints.cols()));
    if (tried == 0) points.leftCols(given.cols()) = given;
    climb_from(points, landscape_->heights(points, *worker_), count);
    tried += count;
  }
  double before = kImpossible;
  for (int round = 0; round < kMostScans && highest() > before + kRoughRise; ++round) {
    before = highest();
    scan();
  }
  return result_;
}

}  // namespace

SearchResult search_maxima(Landscape& landscape, const Eigen::MatrixXd& hints, const Draws& draws,
                           const Worker& worker) {
  return Search(landscape, draws, worker).run(hints);
}

}  // namespace nestedsmoother
