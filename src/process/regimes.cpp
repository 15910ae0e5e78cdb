#include "process/regimes.h"

#include <numeric>

#include "model/initial_states.h"

namespace nestedsmoother {
namespace {

constexpr int kUnknownRegime = -1;
constexpr int kMostBranches = 4096;

}  // namespace

Regimes::Regimes(Evaluator& evaluator, const Matrix& regimes, int most)
    : evaluator_(&evaluator),
      model_(&evaluator.model()),
      most_(most),
      drawer_(evaluator),
      finder_(evaluator),
      regimes_(model_->states(), most) {
  std::vector<double> states(model_->states());
  for (int k = 0; k < regimes.columns(); ++k) {
    copy_block(as_column(states.data()), regimes.at(0, k), length(states), 1);
    find(states);
  }
}

Matrix Regimes::list() const {
  Matrix all(model_->states(), count());
  copy_block(all, regimes_, all.rows(), count());
  return all;
}

int Regimes::find(const std::vector<double>& states) {
  if (std::any_of(states.begin(), states.end(), [](double x) { return std::isnan(x); }))
    return kUnknownRegime;
  if (const auto found = known_.find(states); found != known_.end()) return found->second;
  if (count() == most_) return kUnknownRegime;
  copy_block(regimes_.at(0, count()), as_column(states.data()), length(states), 1);
  return known_.emplace(states, count()).first->second;
}

// Gives each branch a copy for each value of a law, which goes to this index of its values.
bool Regimes::split(const Law& law, ConstView arguments, int index) {
  for (int k = 0, before = length(branches_); k < before; ++k) {
    chances_.clear();
    if (!law.list_values(chances_, arguments.at(0, k), branches_[k].probability)) return false;
    for (int own = length(chances_) - 1; own >= 0; --own) {
      Branch& branch = own == 0 ? branches_[k] : branches_.emplace_back(Branch(branches_[k]));
      branch.probability = chances_[own].probability;
      branch.values[index] = chances_[own].value;
    }
  }
  return length(branches_) <= kMostBranches;
}

bool Regimes::find_start(std::vector<double>& chances, Moment moment) {
  branches_.assign(1, {0, 1, {}});
  for (const Marginal& initial : model_->initial) {
    if (!initial.fixed()) return false;
    branches_[0].values.push_back(initial.mean);
  }
  bool is_short = true;
  for_initial_laws(*evaluator_, moment, 1, [&](int i, const Law& law, ConstView arguments) {
    drawn_.reshape(law.arguments(), length(branches_));
    for (int k = 0; k < drawn_.rows(); ++k)
      std::fill_n(drawn_[k], drawn_.columns(), arguments[k][0]);
    const Moments moments = law.moments(arguments);
    for (Branch& branch : branches_) branch.values[i] = moments.mean;
    is_short = is_short && (moments.variance == 0 || split(law, drawn_, i));
  });
  chances.assign(most_, 0);
  for (Branch& branch : branches_) {
    for (const int i : model_->network.counts) branch.values[i] = std::round(branch.values[i]);
    const int regime = find(branch.values);
    if (!is_short || regime == kUnknownRegime) return false;
    chances[regime] += branch.probability;
  }
  return true;
}

bool Regimes::find_transitions(const Step& step) {
  const bool has_maps = model_->maps.values.exists();
  const bool is_steady = has_maps
                             ? model_->maps.values.autonomous && model_->law_arguments.autonomous
                             : model_->rates.autonomous;
  if (is_steady && revision_ == evaluator_->revision() &&
      std::abs(step.length - length_) < 1e-9 * length_)
    return true;
  const int before = count();
  transitions_.reset(most_, most_);
  if (!(has_maps ? follow_maps(step) : follow_reactions(step))) return false;
  revision_ = count() == before ? evaluator_->revision() : 0;
  length_ = step.length;
  return true;
}

bool Regimes::follow_maps(const Step& step) {
  const int draws = length(model_->draws);
  branches_.resize(count());
  for (int k = 0; k < count(); ++k) branches_[k] = {k, 1, std::vector<double>(draws)};
  const auto lay_out = [&] {
    states_.reshape(model_->states(), length(branches_));
    drawn_.reshape(draws, length(branches_));
    for (int k = 0; k < length(branches_); ++k) {
      copy_block(states_.at(0, k), regimes_.at(0, branches_[k].from), states_.rows(), 1);
      copy_block(drawn_.at(0, k), as_column(branches_[k].values.data()), draws, 1);
    }
  };
  for (const int index : model_->maps.draws) {
    lay_out();
    const ConstView arguments =
        drawer_.find_arguments(index, states_, drawn_, length(branches_), step.start);
    if (!split(*model_->draws[index].law, arguments, index)) return false;
  }
  lay_out();
  drawer_.find_values(model_->maps, states_, drawn_, length(branches_), step.start);
  for (int k = 0; k < length(model_->mapped_states); ++k)
    std::copy_n(drawer_.values()[k], length(branches_), states_[model_->mapped_states[k]]);
  model_->clamp(states_, length(branches_));
  std::vector<double> after(model_->states());
  for (int k = 0; k < length(branches_); ++k) {
    copy_block(as_column(after.data()), states_.at(0, k), length(after), 1);
    const int to = find(after);
    if (to == kUnknownRegime) return false;
    transitions_[branches_[k].from][to] += branches_[k].probability;
  }
  return true;
}

bool Regimes::follow_reactions(const Step& step) {
  const Network& network = model_->network;
  const int before = count();
  const ConstView rates = finder_.rates(regimes_, before, step.at(0.5));
  finder_.check(step.start.time);
  std::vector<double> after(network.states);
  for (int from = 0; from < before; ++from) {
    for (int k = 0; k < network.reactions; ++k) {
      if (!(rates[k][from] > 0)) continue;
      copy_block(as_column(after.data()), regimes_.at(0, from), network.states, 1);
      for (const Change& change : network.changes)
        after[change.state] += change.row == k ? change.amount : 0;
      for (const int i : network.bounded)
        after[i] = std::clamp(after[i], model_->lower_bounds[i], model_->upper_bounds[i]);
      for (const int i : network.counts) {
        if (after[i] < 0) throw ModelFault("overdrawn", k, step.start.time);
      }
      const int to = find(after);
      if (to == kUnknownRegime) return false;
      transitions_[from][to] += rates[k][from];
      transitions_[from][from] -= rates[k][from];
    }
  }
  exponentiate(step.length);
  return true;
}

// Turns rates into chances over this length: by a series over a short time, which is then doubled
// again and again. So a faster process costs hardly more.
void Regimes::exponentiate(double length) {
  constexpr int kTerms = 10;
  constexpr double kShortSpan = 0.25;
  const int size = count();
  double fastest = 0;
  for (int i = 0; i < size; ++i) fastest = std::max(fastest, -transitions_[i][i]);
  int doublings = 0;
  std::frexp(std::clamp(fastest * length / kShortSpan, 0.5, 1e300), &doublings);
  copy_rows(term_, transitions_, size, size);
  product_.reshape(size, size);
  const auto multiply = [&](ConstView left, double scale) {
    kernels().multiply(product_, plain(left), transitions_, {size, size, size, scale});
    copy_block(transitions_, product_, size, size);
  };
  fill_block(transitions_, 0, size, size);
  for (int k = kTerms; k >= 0; --k) {
    for (int i = 0; i < size; ++i) transitions_[i][i] += 1;
    if (k > 0) multiply(term_, std::ldexp(length, -doublings) / k);
  }
  for (; doublings > 0; --doublings) {
    multiply(transitions_, 1);
    for (int i = 0; i < size; ++i) {
      const double total = std::accumulate(transitions_[i], transitions_[i] + size, 0.0);
      for (int j = 0; j < size; ++j) transitions_[i][j] = std::max(transitions_[i][j] / total, 0.0);
    }
  }
}

Matrix find_regimes(const Model& model, const Matrix& parameters, const Table& table, int most) {
  Evaluator evaluator(model);
  Regimes regimes(evaluator, Matrix(), most);
  std::vector<double> chances;
  Row row;
  for (int before = -1; before < regimes.count();) {
    before = regimes.count();
    for (int k = 0; k < parameters.columns(); ++k) {
      evaluator.share(parameters.at(0, k));
      for (int position = 0; position < table.rows; ++position) {
        table.read(position, row);
        if (position == 0 && !regimes.find_start(chances, row.start_moment())) return {};
        const Step ahead{row.moment(), 1, 0, model.stepping.scheme};
        if (!regimes.find_transitions(row.steps > 0 ? Way(row, model).next() : ahead)) return {};
      }
    }
  }
  return regimes.list();
}

}  // namespace nestedsmoother
