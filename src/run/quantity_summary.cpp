#include "run/quantity_summary.h"

#include "infer/gaussian_posterior.h"
#include "math/normal_points.h"

namespace nestedsmoother {
namespace {

constexpr int kBlock = 256;            // points that the model evaluates together
constexpr int kMostNumbers = 1 << 22;  // in one matrix of points

// Every particle gets a pair of points. A large model gets fewer beyond those.
int count_points(const Model& model, int particles, int members) {
  const int affordable = kMostNumbers / (model.states() + model.quantities.outputs) / 2;
  return 2 * (std::clamp(affordable, 64, members > 1 ? 4096 : 1024) + particles - 1);
}

}  // namespace

QuantitySummary::QuantitySummary(const Model& model, const std::vector<Marginal>& priors,
                                 bool is_gaussian, int particles, int members)
    : model_(&model),
      priors_(&priors),
      is_gaussian_(is_gaussian),
      is_normal_(particles == 1 && members == 1 && !is_gaussian && model.quantities.linear &&
                 !model.is_bounded() && !model.quantity_states.empty()),
      count_(is_normal_ ? 2 * length(model.quantity_states)
                        : count_points(model, particles, members)),
      evaluator_(model, kBlock),
      normals_(is_normal_
                   ? axis_points(count_ / 2)
                   : normal_points(length(model.quantity_states) +
                                       (is_gaussian ? length(unknown_parameters(priors)) : 0),
                                   count_ / 2)),
      weights_(count_),
      parameters_(model.parameters, count_),
      block_(model.states(), kBlock),
      values_(model.quantities.outputs, count_) {}

void QuantitySummary::place_parameters(const Population& population) {
  const int particles = population.size();
  const auto weight = [&](int slot) {
    return population.has_neighbours() ? (slot == 0 ? 1.0 : 0.0) : population.weights[slot];
  };
  int living = 0;
  for (int slot = 0; slot < particles; ++slot) living += weight(slot) > 0 ? 1 : 0;
  const int spare = count_ / 2 - living;
  firsts_.assign(1, 0);
  double reach = 0;
  for (int slot = 0, seen = 0; slot < particles; ++slot) {
    reach += weight(slot);
    seen += weight(slot) > 0 ? 1 : 0;
    const int first = firsts_.back();
    firsts_.push_back(2 * (seen + static_cast<int>(std::lround(reach * spare))));
    const int own = firsts_.back() - first;
    std::fill_n(weights_.begin() + first, own, weight(slot) / own);
    for (int k = 0; k < model_->parameters; ++k) {
      std::fill_n(parameters_[k] + first, own, population.parameters[k][slot]);
    }
  }
  if (!is_gaussian_) return;
  GaussianPosterior posterior(population, *priors_);
  shares_.reshape(particles, count_);
  for (int slot = 0; slot < particles; ++slot) {
    for (int j = firsts_[slot]; j < firsts_[slot + 1]; ++j) {
      posterior.draw(normals_.at(length(model_->quantity_states), j), slot, parameters_.at(0, j),
                     shares_.at(0, j));
    }
  }
}

void QuantitySummary::factor(const Cloud& cloud, int member, int size) {
  const std::vector<int>& needed = model_->quantity_states;
  root_.reshape(size, size);
  for (int a = 0; a < size; ++a) {
    for (int b = 0; b <= a; ++b) {
      root_[a][b] = root_[b][a] = cloud.covariance(member, needed[a], needed[b]);
    }
  }
  if (kernels().factor(root_, size, size) < 0) root_.fill(std::nan(""));
}

// The points go through the members by systematic sampling.
void QuantitySummary::place_states(View states, View means, int slot, const Cloud& cloud) {
  const std::vector<int>& needed = model_->quantity_states;
  const int size = length(needed);
  const auto gaussian = static_cast<int>(
      std::lower_bound(needed.begin(), needed.end(), cloud.gaussian) - needed.begin());
  has_gaussian_states_ = gaussian > 0;
  const int first = firsts_[slot];
  const int own = firsts_[slot + 1] - first;
  const auto mean = [&](int a, int member) {
    return cloud.members[needed[a] - cloud.first_state][member];
  };
  double reach = 0;
  for (int member = 0, from = first; member < cloud.count; ++member) {
    if (cloud.weights[member] == 0) continue;
    for (int a = 0; is_gaussian_ && a < size; ++a) {
      means[a][slot] += cloud.weights[member] * mean(a, member);
    }
    reach += cloud.weights[member];
    const int to = first + static_cast<int>(std::lround(reach * own));
    if (to == from) continue;
    if (gaussian > 0 && (from == first || !cloud.shares_covariance))
      factor(cloud, member, gaussian);
    for (int a = 0; a < size; ++a) {
      std::fill(states[a] + from, states[a] + to, mean(a, member));
      for (int b = 0; a < gaussian && b <= a; ++b) {
        const double entry = root_[b][a];
        for (int j = from; j < to; ++j) states[a][j] += entry * normals_[b][j];
      }
    }
    from = to;
  }
}

void QuantitySummary::follow_parameters(View states, View means,
                                        const Population& population) const {
  const int origin = population.weights.first_positive();
  for (int a = 0; a < length(model_->quantity_states); ++a) {
    for (int slot = 0; slot < population.size(); ++slot) {
      if (population.weights[slot] == 0) continue;
      combine(states.at(a, 0), 1, shares_.at(slot, 0), means[a][slot] - means[a][origin], 1,
              count_);
    }
  }
}

void QuantitySummary::evaluate(ConstView states, Moment moment) {
  const std::vector<int>& needed = model_->quantity_states;
  for (int first = 0; first < count_; first += kBlock) {
    const int own = std::min(kBlock, count_ - first);
    for (int a = 0; a < length(needed); ++a) std::copy_n(states[a] + first, own, block_[needed[a]]);
    evaluator_.spread(parameters_.at(0, first), own);
    if (!needed.empty()) evaluator_.keep_in_bounds(block_, own, moment);
    evaluator_.evaluate(model_->quantities, values_.at(0, first), block_, own, moment);
  }
}

// Of the values times `sign`, the least that has this weight at or below it. Only those that are
// some way below the mean need sorting.
double QuantitySummary::quantile(const double* values, double sign, double mean, double sd,
                                 double tail) {
  for (const double sds : {1.7, 1.2, 0.6, 0.0, kImpossible}) {
    const double cut = sign * mean - sds * sd;
    tail_.clear();
    double total = 0;
    for (int j = 0; j < count_; ++j) {
      if (!(sign * values[j] <= cut)) continue;
      tail_.emplace_back(sign * values[j], weights_[j]);
      total += weights_[j];
    }
    if (total >= tail) break;
  }
  std::sort(tail_.begin(), tail_.end());
  double reach = 0;
  for (const auto& [value, weight] : tail_) {
    reach += weight;
    if (reach >= tail) return sign * value;
  }
  return std::nan("");
}

// The tail of a Gaussian may reach where the states cannot, as below zero under a logarithm. Points
// there are left out, unless they reach the interval. Otherwise one such point leaves the quantity
// undefined.
void QuantitySummary::summarise(int quantity, double* out) {
  constexpr double kTail = 0.025;
  double* const values = values_[quantity];
  const double* const first_defined =
      std::find_if(values, values + count_, [](double value) { return std::isfinite(value); });
  if (first_defined == values + count_) return;
  const double origin = *first_defined;
  double defined = 0;
  double undefined = 0;
  double sum = 0;
  for (int j = 0; j < count_; ++j) {
    if (std::isfinite(values[j])) {
      defined += weights_[j];
      sum += weights_[j] * (values[j] - origin);
    } else {
      undefined += weights_[j];
      values[j] = std::nan("");
    }
  }
  if (undefined > (has_gaussian_states_ || is_gaussian_ ? kTail * (defined + undefined) : 0))
    return;
  const double mean = origin + sum / defined;
  double squares = 0;
  for (int j = 0; j < count_; ++j) {
    if (!std::isnan(values[j])) squares += weights_[j] * (values[j] - mean) * (values[j] - mean);
  }
  const double sd = std::sqrt(squares / defined);
  const auto part = [&](SummaryPart which) -> double& {
    return out[which * values_.rows() + quantity];
  };
  part(kQuantityMean) = mean;
  part(kQuantitySd) = sd;
  const auto end = [&](double sign) {
    return is_normal_ || sd == 0 ? mean + sign * sd * normal_quantile({kTail, 1 - kTail})
                                 : quantile(values, sign, mean, sd, kTail * defined);
  };
  part(kQuantityLower) = end(1);
  part(kQuantityUpper) = end(-1);
}

void QuantitySummary::write(const Population& population, int oldest, int newest, ConstView moments,
                            View out) {
  place_parameters(population);
  const int size = length(model_->quantity_states);
  const int ages_at_once = std::max(4 * kMostNumbers / count_ / std::max(size, 1), 1);
  for (int first = oldest; first >= newest; first -= ages_at_once) {
    const int last = std::max(first - ages_at_once + 1, newest);
    const auto row_of = [&](int age) { return (first - age) * size; };
    states_.reshape(row_of(last) + size, count_);
    means_.reset(states_.rows(), population.size());
    if (size > 0) {
      population.states->visit(
          population.weights, first, last, [&](int age, int slot, const Cloud& cloud) {
            place_states(states_.at(row_of(age), 0), means_.at(row_of(age), 0), slot, cloud);
          });
    }
    for (int age = first; age >= last; --age) {
      stop_if_thread_cancelled();
      const View states = states_.at(row_of(age), 0);
      if (is_gaussian_) follow_parameters(states, means_.at(row_of(age), 0), population);
      evaluate(states, {moments[oldest - age] + 1, moments[oldest - age][0]});
      for (int k = 0; k < values_.rows(); ++k) summarise(k, out[oldest - age]);
    }
  }
}

}  // namespace nestedsmoother
