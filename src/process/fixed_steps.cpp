// Maps, and reactions by binomial steps. They read the states as the step begins, as do Euler's
// drifts beside them.
#include "process/drawer.h"
#include "process/process.h"
#include "process/rate_finder.h"

namespace nestedsmoother {
namespace {

// A count with less variance is mostly one value, and moves no state smoothly.
constexpr double kLumpyVariance = 0.5;
// Changes that are not constant are made one firing at a time, up to this many in a step.
constexpr double kMostVariedFirings = 1e6;

class FixedSteps : public Process {
 public:
  explicit FixedSteps(Evaluator& evaluator)
      : model_(&evaluator.model()),
        network_(&model_->network),
        drawer_(evaluator),
        finder_(evaluator),
        binomial_(named_law("dbinom")),
        poisson_(named_law("dpois")),
        changes_(network_->reactions),
        takings_(network_->reactions) {
    const std::vector<int>& counts = network_->counts;
    for (const Change& change : network_->changes) {
      changes_[change.row].push_back(change);
      if (change.amount < 0 && std::binary_search(counts.begin(), counts.end(), change.state))
        takings_[change.row].push_back(change);
    }
  }

  void advance(View states, int members, const Step& step,
               const std::function<ConstView()>& normals, Realism realism,
               const Diffuse& diffuse) override {
    copy_rows(before_, states, model_->states(), members);
    diffuse();
    const Task task{members, step, normals(), realism};
    if (model_->rates.exists()) react(states, task);
    if (model_->maps.values.exists()) {
      follow(model_->maps, task);
      for (int k = 0; k < length(model_->mapped_states); ++k)
        std::copy_n(drawer_.values()[k], members, states[model_->mapped_states[k]]);
    }
    if (realism == Realism::kExact) model_->clamp(states, members);
  }

  // Rare counts are left alone where there is other noise, which can then make up for them.
  void allow_steering(Step& step, ConstView means) override {
    step.is_steered = true;
    Step lumpy = step;
    bool has_smooth = model_->diffusion.exists();
    const auto judge = [&](int source, bool is_lumpy) {
      if (is_lumpy) leave_unsteered(lumpy, source);
      has_smooth = has_smooth || !is_lumpy;
    };
    const ConstView rates =
        model_->rates.exists() ? finder_.rates(means, kLanes, step.start) : View{};
    for (int k = 0; k < network_->reactions; ++k)
      judge(k, *std::max_element(rates[k], rates[k] + kLanes) * step.length < kLumpyVariance);
    zeros_.reset(1, kLanes);
    if (model_->maps.values.exists()) {
      drawer_.draw(model_->maps, means, kLanes, step.start, 0, [&](int k) {
        const Draw& own = model_->draws[model_->maps.draws[k]];
        const int source = source_of(model_->maps.draws[k]);
        double variance = own.law->is_discrete() ? 0 : kLumpyVariance;
        for (int j = 0; j < kLanes && variance < kLumpyVariance; ++j)
          variance = own.law->moments(drawer_.arguments().at(0, j)).variance;
        step.chooses_part = step.chooses_part || own.law->is_mixture();
        if (own.is_lumpy) leave_unsteered(step, source);
        judge(source, own.is_lumpy || variance < kLumpyVariance);
        return Randomness{zeros_[0], zeros_[0], 0, Realism::kSmooth};
      });
    }
    if (has_smooth && model_->counted_series.empty()) step.unsteered |= lumpy.unsteered;
    // Only the first firing's size can be steered, which is of use if firings are rare.
    const auto is_rare = [&](int reaction) { return is_unsteered(step, reaction); };
    const bool are_rare = std::all_of(network_->varied.begin(), network_->varied.end(), is_rare);
    for (const int index : model_->amounts.draws) {
      if (!are_rare || model_->draws[index].is_lumpy) leave_unsteered(step, source_of(index));
    }
  }

 private:
  struct Task {
    int members;
    const Step& step;
    ConstView normals;
    Realism realism;
  };
  enum Work { kSize, kChance, kFirings, kSeeds, kIsFresh, kWorkRows };

  int source_of(int draw) const { return network_->reactions + draw; }
  Randomness randomness_of(int source, const Task& task) const {
    const bool is_exact =
        task.realism == Realism::kSmoothGivenSeed && is_unsteered(task.step, source);
    const Randomness all{task.normals[source], task.normals[count_sources(*model_) - 1], 0,
                         is_exact ? Realism::kExact : task.realism};
    return all.branch(source);
  }
  void follow(const Recipe& recipe, const Task& task) {
    drawer_.draw(recipe, before_, task.members, task.step.start, 0,
                 [&](int k) { return randomness_of(source_of(recipe.draws[k]), task); });
  }

  // Reactions compete for the first count that they take from. Each of its units leaves within the
  // step at their total rate, and by one of them in proportion to its own.
  void react(View states, const Task& task) {
    const int members = task.members;
    const View rates = finder_.rates(before_, members, task.step.start);
    if (task.realism == Realism::kExact) finder_.check(task.step.start.time);
    copy_rows(left_, before_, model_->states(), members);
    totals_.reset(model_->states(), members);
    for (int k = 0; k < network_->reactions; ++k) {
      for (int j = 0; j < members; ++j) rates[k][j] = std::max(rates[k][j], 0.0);
      if (takings_[k].empty()) continue;
      const Change& first = takings_[k].front();
      combine(totals_.at(first.state, 0), 1, rates.at(k, 0), -first.amount, 1, members);
    }
    find_shares(task);
    work_.reshape(kWorkRows, members);
    std::fill_n(work_[kIsFresh], members, 1.0);
    for (int k = 0; k < network_->reactions; ++k) {
      const Randomness randomness = randomness_of(k, task);
      if (takings_[k].empty()) {
        combine(work_, 0, rates.at(k, 0), task.step.length, 1, members);
        poisson_->draw(work_[kFirings], work_, randomness, {}, members);
      } else {
        draw_leavers(k, rates[k], randomness, task);
      }
      for (const Change& change : changes_[k])
        combine(states.at(change.state, 0), 1, work_.at(kFirings, 0), change.amount, 1, members);
      if (network_->is_varied(k)) make_varied_changes(states, k, randomness, task);
    }
  }

  // Turns each count's total rate into the chance of leaving, for a unit of rate.
  void find_shares(const Task& task) {
    untaken_.reshape(model_->states(), task.members);
    for (const int i : network_->counts) {
      for (int j = 0; j < task.members; ++j) {
        double& total = totals_[i][j];
        const double count = std::max(before_[i][j], kLeastRate);
        if (total > 0) total = -std::expm1(-total * task.step.length / count) / total;
        untaken_[i][j] = 1;
      }
    }
  }

  void draw_leavers(int reaction, const double* rates, const Randomness& randomness,
                    const Task& task) {
    const bool is_exact = randomness.realism == Realism::kExact;
    const auto room = [&](const Matrix& counts, const Change& taking, int j) {
      const double firings = std::max(counts[taking.state][j], 0.0) / -taking.amount;
      return is_exact && taking.amount != -1 ? std::floor(firings) : firings;
    };
    const Change& first = takings_[reaction].front();
    for (int j = 0; j < task.members; ++j) {
      const double chance = -first.amount * rates[j] * totals_[first.state][j];
      double& untaken = untaken_[first.state][j];
      work_[kSize][j] = room(left_, first, j);
      work_[kChance][j] = chance / std::max(untaken, kLeastRate);
      untaken -= chance;
    }
    binomial_->draw(work_[kFirings], work_, randomness, {}, task.members);
    for (int j = 0; j < task.members; ++j) {
      double& firings = work_[kFirings][j];
      for (const Change& taking : takings_[reaction]) {
        if (task.realism == Realism::kExact && rates[j] > kRoundingOfRate &&
            room(before_, taking, j) == 0)
          throw ModelFault("overdrawn", reaction, task.step.start.time);
        if (is_exact) firings = std::min(firings, room(left_, taking, j));
      }
      for (const Change& taking : takings_[reaction])
        left_[taking.state][j] += taking.amount * firings;
    }
  }

  void make_varied_changes(View states, int reaction, const Randomness& randomness,
                           const Task& task) {
    double* const firings = work_[kFirings];
    const auto add = [&](ConstView amounts, const auto& times) {
      for (const Change& change : changes_[reaction]) {
        for (int j = 0; change.output != Change::kNone && j < task.members; ++j) {
          if (times(j) != 0) states[change.state][j] += times(j) * amounts[change.output][j];
        }
      }
    };
    if (randomness.realism != Realism::kExact) {
      // A sum of so many draws varies by the root of their number.
      const auto root = [&](int j) { return std::sqrt(std::max(firings[j], 0.0)); };
      zeros_.reset(1, task.members);
      follow(model_->amounts, task);
      add(drawer_.values(), root);
      follow(model_->amounts, {task.members, task.step, {zeros_[0], 0}, task.realism});
      return add(drawer_.values(), [&](int j) { return firings[j] - root(j); });
    }
    for (int j = 0; j < task.members; ++j) {
      if (!(firings[j] < kMostVariedFirings)) firings[j] = 0 * (states[0][j] = std::nan(""));
    }
    const auto is_left = [](double count) { return count > 0; };
    for (int round = 0; std::any_of(firings, firings + task.members, is_left); ++round) {
      stop_if_thread_cancelled();
      law_kernels().uniforms(work_[kSeeds], randomness.branch(round), task.members);
      drawer_.draw_changes(
          {firings, work_[kSeeds], task.normals.at(source_of(0), 0), work_[kIsFresh]}, states,
          task.members, task.step.start);
      add(drawer_.values(), [&](int j) { return firings[j] > 0 ? 1 : 0; });
      for (int j = 0; j < task.members; ++j) --firings[j];
    }
    for (const int i : network_->counts) {
      if (task.realism == Realism::kExact &&
          *std::min_element(states[i], states[i] + task.members) < 0)
        throw ModelFault("overdrawn", reaction, task.step.start.time);
    }
  }

  const Model* model_;
  const Network* network_;
  Drawer drawer_;
  RateFinder finder_;
  LawPointer binomial_;
  LawPointer poisson_;
  // For each reaction: all its changes, and those that take from counts.
  std::vector<std::vector<Change>> changes_;
  std::vector<std::vector<Change>> takings_;
  Matrix before_;
  Matrix left_;     // of the counts, for the later reactions to take
  Matrix totals_;   // see find_shares()
  Matrix untaken_;  // the chance that a unit has not left by an earlier reaction
  Matrix work_;
  Matrix zeros_;
};

const Listed<ProcessKind> kFixedSteps([](ProcessKind& kind) {
  kind.name = "euler";
  kind.label = "binomial steps";
  kind.make = new_process<FixedSteps>;
  kind.has_fixed_step = true;
  kind.takes_maps = true;
  kind.is_binomial = true;
});

}  // namespace
}  // namespace nestedsmoother
