#include "model/averaging_plan.h"

#include <array>
#include <map>
#include <numeric>
#include <utility>

#include "model/model.h"

namespace nestedsmoother {
namespace {

// By the number of states in a cluster. Its quadrature then has at most 125 nodes.
constexpr std::array<int, 4> kHighestDegree{0, 32, 10, 4};
constexpr int kDegreeOfNonlinearState = 10;
// They place a jump to within a hundredth of an sd.
constexpr int kEvenNodes = 1024;

class Planner {
 public:
  Planner(const Model& model, const std::vector<FastDependence>& dependences)
      : model_(&model), dependences_(&dependences), places_(model.states(), -1) {
    for (const Loading& loading : model.loadings) sources_[loading.source].push_back(loading);
  }

  AveragingPlan make() {
    for (int state = 0; state < model_->slowest().first; ++state) consider(state);
    if (!list_mixed_outputs()) return {};
    form_clusters();
    judge_steadiness();
    for (Cluster& cluster : plan_.clusters) {
      if (!choose_modes(cluster)) return {};
    }
    share_points();
    number_parts();
    plan_.holds_everywhere =
        plan_.mixed_outputs.empty() && plan_.has_steady_laws &&
        std::all_of(plan_.clusters.begin(), plan_.clusters.end(), [&](const Cluster& own) {
          return !own.is_truncated && plan_.states[own.states.front()].is_linear;
        });
    list_own_variances();
    return plan_;
  }

 private:
  const FastDependence& dependence(int state) const { return (*dependences_)[state]; }
  bool is_averaged(int state) const { return places_[state] >= 0; }

  // The fastest come first, so of two that read each other it is the faster that is averaged.
  void consider(int state) {
    const auto is_linked = [&](const AveragedState& other) {
      return dependence(state).reads.count(other.state) +
                 dependence(other.state).reads.count(state) >
             0;
    };
    if (dependence(state).reads.count(state) == 0 || dependence(state).is_rough ||
        !dependence(state).noise_reads.empty() || model_->has_bounds(state) ||
        model_->is_flow_end[state] ||
        std::any_of(plan_.states.begin(), plan_.states.end(), is_linked)) {
      return;
    }
    AveragedState own{state, dependence(state).degree <= 1};
    int noises = 0;
    int row = 0;
    for (const auto& [source, loadings] : sources_) {
      for (const Loading& loading : loadings) {
        if (loading.state != state) continue;
        noises += length(loadings);
        own.weight = loading.weight;
        own.output = loading.output;
        own.source = row;
      }
      ++row;
    }
    if (noises != 1) return;
    const std::vector<Entry>& pattern = model_->scales.front().drift.pattern;
    for (int k = 0; k < length(pattern); ++k) {
      if (pattern[k].row == state && pattern[k].column == state) own.own_slopes.push_back(k);
    }
    places_[state] = length(plan_.states);
    plan_.states.push_back(own);
  }

  // Returns whether each reads one such state, and has a source to itself.
  bool list_mixed_outputs() {
    for (const auto& [source, loadings] : sources_) {
      for (const Loading& loading : loadings) {
        int count = 0;
        for (const int state : dependence(loading.state).noise_reads) {
          if (!is_averaged(state)) continue;
          if (++count > 1 || loadings.size() > 1 || !plan_.states[places_[state]].is_linear)
            return false;
          plan_.mixed_outputs.push_back(loading.output);
        }
      }
    }
    return true;
  }

  std::vector<int> averaged_reads(int row) const {
    std::vector<int> found;
    for (const int state : dependence(row).reads) {
      if (!is_averaged(row) && is_averaged(state)) found.push_back(places_[state]);
    }
    return found;
  }

  void form_clusters() {
    std::vector<int> labels(plan_.states.size());
    std::iota(labels.begin(), labels.end(), 0);
    for (int row = 0; row < model_->states(); ++row) {
      const std::vector<int> read = averaged_reads(row);
      if (!read.empty()) plan_.rows.push_back(row);
      for (int k = 1; k < length(read) && !dependence(row).is_separable; ++k) {
        std::replace(labels.begin(), labels.end(), int{labels[read[k]]}, int{labels[read[0]]});
      }
    }
    std::map<int, Cluster> clusters;
    for (int place = 0; place < length(labels); ++place)
      clusters[labels[place]].states.push_back(place);
    for (const int row : plan_.rows) {
      for (const int place : averaged_reads(row)) {
        std::vector<int>& rows = clusters[labels[place]].rows;
        if (rows.empty() || rows.back() != row) rows.push_back(row);
      }
    }
    for (auto& [label, cluster] : clusters) plan_.clusters.push_back(std::move(cluster));
  }

  // Returns whether the cluster is small enough.
  bool choose_modes(Cluster& cluster) {
    const int size = length(cluster.states);
    const bool is_linear = std::all_of(cluster.states.begin(), cluster.states.end(),
                                       [&](int place) { return plan_.states[place].is_linear; });
    if (size >= length(kHighestDegree) || (size > 1 && !is_linear)) return false;
    double degree = 1;
    for (const int row : cluster.rows) degree = std::max(degree, dependence(row).degree);
    cluster.degree = is_linear ? static_cast<int>(std::min<double>(degree, kHighestDegree[size]))
                               : kDegreeOfNonlinearState;
    cluster.is_truncated = degree > cluster.degree;
    cluster.is_curved = degree > 1;
    const bool is_rough = std::any_of(cluster.rows.begin(), cluster.rows.end(),
                                      [&](int row) { return dependence(row).is_rough; });
    if (is_rough && (size > 1 || !is_linear)) return false;
    // Coefficients that are steady are found only once, and can afford the better quadrature.
    const bool is_even =
        size == 1 && is_linear && cluster.is_truncated && (is_rough || plan_.is_steady);
    const int nodes = is_even ? kEvenNodes : cluster.degree + 1;
    for (const int place : cluster.states) {
      plan_.states[place].modes = cluster.degree + 1;
      plan_.states[place].nodes = nodes;
    }
    for (Cluster::Orders orders(size); orders.back() < nodes;) {
      cluster.nodes.push_back(orders);
      const int total = std::accumulate(orders.begin(), orders.end(), 0);
      if (total > 0 && total <= cluster.degree) cluster.modes.push_back(orders);
      for (int k = 0; ++orders[k] == nodes && k + 1 < size; ++k) orders[k] = 0;
    }
    return true;
  }

  void share_points() {
    std::vector<int> next_free(model_->states());  // for each row
    for (const bool is_curved : {true, false}) {
      for (Cluster& cluster : plan_.clusters) {
        if (cluster.is_curved != is_curved || cluster.rows.empty()) continue;
        for (const int row : cluster.rows)
          cluster.first_point = std::max(cluster.first_point, next_free[row]);
        const int end = cluster.first_point + length(cluster.nodes);
        for (const int row : cluster.rows) next_free[row] = end;
        plan_.points = std::max(plan_.points, end);
      }
      if (!is_curved) break;
      plan_.curved_points = plan_.points;
      std::fill(next_free.begin(), next_free.end(), plan_.points);
    }
  }

  void number_parts() {
    const auto take = [](int& total, int count) { return std::exchange(total, total + count); };
    for (AveragedState& own : plan_.states) own.first_mode = take(plan_.modes, own.modes);
    plan_.sources = length(sources_);
    for (Cluster& cluster : plan_.clusters) {
      cluster.first_term = take(plan_.terms, length(cluster.rows) * length(cluster.modes));
      cluster.first_product = take(plan_.products, length(cluster.modes));
      cluster.first_source = take(plan_.sources, cluster.sources());
    }
  }

  // A fast state that is not averaged counts as a slow one.
  void judge_steadiness() {
    for (const AveragedState& own : plan_.states) {
      if (dependence(own.state).is_driven || dependence(own.state).reads.size() > 1)
        plan_.has_steady_laws = false;
    }
    plan_.is_steady = plan_.has_steady_laws;
    for (const int row : plan_.rows) {
      const bool reads_others = length(dependence(row).reads) > length(averaged_reads(row));
      if (dependence(row).is_modulated || (reads_others && !dependence(row).is_separable)) {
        plan_.is_steady = false;
      }
    }
  }

  void list_own_variances() {
    for (const auto& [source, loadings] : sources_) {
      for (const Loading& a : loadings) {
        for (const Loading& b : loadings) {
          if (a.state != b.state || is_averaged(a.state)) continue;
          plan_.own_variances.push_back({a.state, a.output, b.output, a.weight * b.weight});
        }
      }
    }
  }

  const Model* model_;
  const std::vector<FastDependence>* dependences_;
  std::vector<int> places_;  // of each state among the averaged ones, or -1
  std::map<int, std::vector<Loading>> sources_;
  AveragingPlan plan_;
};

}  // namespace

AveragingPlan plan_averaging(const Model& model, const std::vector<FastDependence>& dependences) {
  if (dependences.empty()) return {};
  AveragingPlan plan = Planner(model, dependences).make();
  return plan.exists() ? plan : AveragingPlan{};
}

}  // namespace nestedsmoother
