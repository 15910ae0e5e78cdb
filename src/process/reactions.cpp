// Reactions in continuous time, together with any drifts. Noise enters in the middle of a step.
#include <utility>

#include "process/drawer.h"
#include "process/process.h"
#include "process/reaction_kernels.h"

namespace nestedsmoother {
namespace {

// A guide's step spans about this much of the reactions' shortest time scale, unless that would
// take more steps than these between two rows.
constexpr double kGuidedSpan = 0.8;
constexpr double kMostGuidedSteps = 6;
constexpr int kMembersSampled = 64;

class Reactions : public Process {
 public:
  explicit Reactions(Evaluator& evaluator)
      : evaluator_(&evaluator),
        model_(&evaluator.model()),
        network_(&model_->network),
        drawer_(evaluator),
        finder_(evaluator),
        poisson_(named_law("dpois")),
        work_(count_work_rows(*network_), kLanes) {}

  void advance(View states, int members, const Step& step,
               const std::function<ConstView()>& find_normals, Realism realism,
               const Diffuse& diffuse) override {
    const bool is_left_alone = is_unsteered(step, 0);
    const bool is_exact =
        realism == Realism::kExact || (realism == Realism::kSmoothGivenSeed && is_left_alone);
    copy_rows(normals_, find_normals(), count_sources(*model_), members);
    stretches_.reset(network_->reactions, members);
    points_.reset(network_->reactions, members);
    is_fresh_.reshape(1, members);
    is_fresh_.fill(1);
    ReactionTask task = describe(members, step);
    if (!is_exact || (step.is_steered && !is_left_alone)) draw_points(task, states, step, is_exact);
    task.run = is_exact ? ReactionRun::kExact : ReactionRun::kSmooth;
    task.states = states;
    if (!is_exact) add_varied_noise(task, step);
    if (model_->diffusion.exists()) {
      task.length /= 2;
      const ConstView spare_normals = std::exchange(task.spare_normals, {});
      reaction_kernels().advance(task);
      diffuse();
      task.spare_normals = spare_normals;
      task.start += task.length;
      ++task.salt;
    }
    reaction_kernels().advance(task);
  }

  double longest_step(ConstView states, int members, Moment moment, double gap,
                      bool for_guide) override {
    const bool meets_noise = model_->diffusion.exists() && network_->meets_noise;
    if (!for_guide && !meets_noise) return gap;
    const double accuracy = model_->stepping.variance_tolerance;
    const double pace = find_pace(states, std::min(members, for_guide ? kLanes : kMembersSampled),
                                  moment, kMostGuidedSteps * kBalancedSpans / gap);
    const double guided = for_guide ? std::max(kGuidedSpan / pace, gap / kMostGuidedSteps) : gap;
    if (!meets_noise) return guided;
    const double span = 2 * std::sqrt(accuracy);
    return std::min({guided, span * gap, std::max(span / pace, accuracy * gap)});
  }

  // Rare firings are left alone where there is noise, which can then make up for them. Their
  // sizes can then be steered.
  void allow_steering(Step& step, ConstView means) override {
    step.is_steered = true;
    const bool are_rare = model_->diffusion.exists() && are_firings_rare(step, means);
    for (int k = 0; are_rare && k < network_->reactions; ++k) leave_unsteered(step, k);
    for (const int index : model_->amounts.draws) {
      if (!are_rare || model_->draws[index].is_lumpy)
        leave_unsteered(step, network_->reactions + index);
    }
  }

  // A stretch is longer or shorter than forecast, as the rates answer to the firings within it. The
  // points in that difference are not steered. Nor is the rounding of their number.
  void add_roughness(View variances, const Step& step, ConstView means) override {
    constexpr double kRounding = 0.1;
    if (is_unsteered(step, 0)) return;
    const Moment moment = step.at(0.5);
    const double answer = std::min(
        find_pace(means, kLanes, moment, kBalancedSpans / step.length) * step.length / 2, 1.0);
    const ConstView rates = finder_.rates(means, kLanes, moment);
    for (const Change& change : network_->changes) {
      if (change.row >= network_->reactions) continue;
      const int pair = network_->pair_of[change.row];
      for (int j = 0; j < kLanes; ++j) {
        if (pair != Change::kNone && decay_of(pair, j) * step.length > kBalancedSpans) continue;
        const double stretch = std::max(rates[change.row][j], 0.0) * step.length;
        variances[change.state][j] +=
            square(change.amount) * std::min(stretch, answer * std::sqrt(stretch) + kRounding);
      }
    }
  }

 private:
  bool are_firings_rare(const Step& step, ConstView means) {
    const ConstView rates = finder_.rates(means, kLanes, step.at(0.5));
    for (int k = 0; k < network_->reactions; ++k) {
      if (*std::max_element(rates[k], rates[k] + kLanes) * step.length > 1) return false;
    }
    return network_->reactions <= kMarkedSources;
  }

  ReactionTask describe(int members, const Step& step) {
    const auto amounts = [this, &step](int first, ConstView states, const double* fire,
                                       const double* seeds) {
      drawer_.draw_changes(
          {fire, seeds, normals_.at(network_->reactions, first), is_fresh_[0] + first}, states,
          kernels().width, step.at(0.5), first);
      return drawer_.values();
    };
    const auto prepare_call = [this, &step](int first) {
      return evaluator_->prepare_call({}, {}, kernels().width, step.at(0.5), first);
    };
    return {model_,
            ReactionRun::kExact,
            {},
            members,
            step.start.time,
            step.length,
            step.at(0).time,
            step.at(1).time,
            model_->stepping.variance_tolerance,
            stretches_,
            points_,
            normals_,
            normals_[normals_.rows() - 1],
            0,
            {},
            amounts,
            prepare_call,
            work_[0]};
  }

  void find_smooth_amounts(ConstView states, ConstView normals, int members, Moment moment) {
    drawer_.draw(model_->amounts, finder_.with_clock(states, members, moment), members, moment, 0,
                 [&](int k) {
                   const double* const own = normals[model_->amounts.draws[k]];
                   return Randomness{own, own, 0, Realism::kSmooth};
                 });
  }

  void draw_points(ReactionTask& task, ConstView states, const Step& step, bool is_exact) {
    const int members = task.members;
    if (model_->amounts.values.exists()) {
      forecast_.reset(1, members);
      find_smooth_amounts(states, {forecast_[0], 0}, members, step.at(0.5));
      copy_rows(mean_amounts_, drawer_.values(), model_->amounts.values.outputs, members);
      task.mean_amounts = mean_amounts_;
    }
    copy_rows(forecast_, states, model_->states(), members);
    task.run = ReactionRun::kForecast;
    task.states = forecast_;
    reaction_kernels().advance(task);
    for (int k = 0; k < network_->reactions; ++k) {
      const Randomness own{normals_[k], normals_[k], 0,
                           is_exact ? Realism::kExact : Realism::kSmooth};
      poisson_->draw(points_[k], stretches_.at(k, 0), own, {}, members);
      for (int j = 0; network_->pair_of[k] != Change::kNone && j < members; ++j) {
        if (stretches_[k][j] > 0) normals_[k][j] = std::nan("");
      }
    }
  }

  // A sum of drawn changes varies by the root of their number.
  void add_varied_noise(const ReactionTask& task, const Step& step) {
    if (model_->amounts.draws.empty()) return;
    find_smooth_amounts(task.states, normals_.at(network_->reactions, 0), task.members,
                        step.at(0.5));
    for (const Change& change : network_->changes) {
      for (int j = 0; change.output != Change::kNone && j < task.members; ++j) {
        const double excess = drawer_.values()[change.output][j] - mean_amounts_[change.output][j];
        task.states[change.state][j] += std::sqrt(stretches_[change.row][j]) * excess;
      }
    }
  }

  // The fastest rate at which reactions make a state forget its past, but for pairs that balance
  // faster than `balanced`.
  double find_pace(ConstView states, int members, Moment moment, double balanced) {
    finder_.rates(states, members, moment);
    slopes_ = finder_.slopes(moment);
    double fastest = 0;
    for (int j = 0; j < members; ++j) {
      paces_.assign(network_->states, 0.0);
      for (const auto [entry, index] : network_->feedbacks) {
        const Change& change = network_->changes[index];
        const int pair = network_->pair_of[change.row];
        if (pair != Change::kNone && decay_of(pair, j) > balanced) continue;
        fastest =
            std::max(fastest, paces_[change.state] += std::abs(change.amount * slopes_[entry][j]));
      }
    }
    return fastest;
  }
  // For one of the members of that call.
  double decay_of(int pair, int member) const {
    double decay = 0;
    for (const auto [entry, size] : network_->pairs[pair].slopes)
      decay += size * slopes_[entry][member];
    return decay;
  }

  Evaluator* evaluator_;
  const Model* model_;
  const Network* network_;
  Drawer drawer_;
  RateFinder finder_;
  LawPointer poisson_;
  Matrix work_;
  Matrix normals_;
  Matrix is_fresh_;
  Matrix stretches_;
  Matrix points_;
  Matrix forecast_;
  Matrix mean_amounts_;
  ConstView slopes_;
  std::vector<double> paces_;
};

// It stands where a model without reactions would have the Runge-Kutta scheme.
const Listed<ProcessKind> kReactions([](ProcessKind& kind) {
  kind.name = "rk4";
  kind.label = "exact firings and leaps";
  kind.make = new_process<Reactions>;
});

}  // namespace
}  // namespace nestedsmoother
