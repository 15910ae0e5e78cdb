#include "solver/solver.h"

#include "model/initial_states.h"

namespace nestedsmoother {
namespace {

// As long as the largest block of members.
struct Ones {
  Ones() { std::fill_n(values, 32 * kLanes, 1.0); }
  double values[32 * kLanes];
};
const Ones kOnes;

}  // namespace

Forcing each_its_own(ConstView values) { return {values, {kOnes.values, 0}}; }
Forcing same_for_all(ConstView column) { return {{kOnes.values, 0}, column}; }

StepDraws::StepDraws(const Model& model) {
  const Scale& fastest = model.scales.front();
  const SchemeKind scheme = model.stepping.scheme;
  process = Process::count_sources(model);
  if (scheme == SchemeKind::kEuler) {
    const auto count = [&](const Scale& scale) {
      return model.diffusion.exists() || process > 0
                 ? Diffusion::count_sources(model, scale.first, scale.size())
                 : scale.size();
    };
    stages = 1;
    inner = count(fastest);
    for (int k = 0; k + 1 < length(model.scales); ++k) {
      stages = model.scales[k].steps * stages + 1;
      inner = std::max(inner, count(model.scales[k]));
    }
    last = count(model.slowest()) + process;
    return;
  }
  const int sources = Diffusion::count_sources(model, 0, model.states());
  stages = model.is_adaptive() ? 1 : model.substeps();
  inner = last = scheme == SchemeKind::kExact && sources > 0 ? model.states() : sources;
  last += process;
  homogenised = model.averaging.sources;
}

Solver::Solver(Evaluator& evaluator)
    : evaluator_(&evaluator), model_(&evaluator.model()), draws_(*model_), drift_(evaluator) {
  if (model_->has_process()) process_ = Listed<ProcessKind>::find(model_->process).make(evaluator);
  if (model_->stepping.scheme != SchemeKind::kEuler) {
    diffusions_.emplace_back(evaluator, 0, model_->states());
    return;
  }
  for (const Scale& scale : model_->scales)
    diffusions_.emplace_back(evaluator, scale.first, scale.size());
  if (length(model_->scales) > 2) list_nested_stages(length(model_->scales) - 1, 0);
}

EmbeddedScheme& Solver::embedded_scheme(SchemeKind kind) {
  if (kind == SchemeKind::kHomogenised) return homogenised_scheme();
  if (kind == SchemeKind::kLinearNoise) return linear_noise_scheme();
  const bool stiff = kind == SchemeKind::kStiff;
  std::unique_ptr<EmbeddedScheme>& own = stiff ? rosenbrock_ : runge_kutta_;
  if (!own) own = stiff ? make_rosenbrock(drift_) : make_runge_kutta(drift_);
  return *own;
}

ExactScheme& Solver::exact_scheme() {
  return exact_ ? *exact_ : exact_.emplace(*evaluator_, drift_, diffusion());
}

HomogenisedScheme& Solver::homogenised_scheme() {
  if (!homogenised_scheme_)
    homogenised_scheme_ = std::make_unique<HomogenisedScheme>(*evaluator_, diffusion());
  return *homogenised_scheme_;
}

LinearNoiseScheme& Solver::linear_noise_scheme() {
  if (!linear_noise_scheme_)
    linear_noise_scheme_ = std::make_unique<LinearNoiseScheme>(*evaluator_, drift_);
  return *linear_noise_scheme_;
}

Scheme& Solver::scheme(SchemeKind kind) {
  if (kind == SchemeKind::kExact) return exact_scheme();
  if (kind != SchemeKind::kJump) return embedded_scheme(kind);
  if (!jump_) jump_ = make_jump(*evaluator_);
  return *jump_;
}

void Solver::advance_process(View states, int members, const Step& step,
                             const std::function<ConstView(int)>& normals, Realism realism) {
  if (step.scheme == SchemeKind::kJump) {
    flow(states, members, step);
    if (realism == Realism::kExact) settle_states(states, *model_, members);
    return;
  }
  const auto own_normals = [&] {
    return normals(stages() - 1).at(draws_.last - draws_.process, 0);
  };
  process_->advance(states, members, step, own_normals, realism, [&] {
    if (step.scheme != SchemeKind::kEuler) {
      diffusion().evaluate(states, members, step.at(0.5));
      diffusion().add_draws(states, normals(0), step.length);
      evaluator_->keep_in_bounds(states, members, step.at(0.5), Cause::kNoise);
    } else if (model_->diffusion.exists()) {
      advance_in_place(states, members, step, normals);
    } else if (model_->has_drifts) {
      take_quiet_euler_step(states, members, step);
    }
  });
}

void Solver::flow(View states, int members, const Step& step) {
  scheme(step.scheme).advance(states, members, step, false);
  keep_in_bounds(states, members, step);
}

void Solver::split_stage(View states, int members, const Step& stage, ConstView normals) {
  const bool draws = draws_.last > 0 && normals.data != nullptr;
  if (stage.scheme == SchemeKind::kExact || draws_.last == 0) {
    flow(states, members, stage);
    if (draws) exact_scheme().add_draws(states, normals, members);
    return;
  }
  flow(states, members, stage.part(0, 2));
  if (draws) {
    diffusion().evaluate(states, members, stage.at(0.5));
    diffusion().add_draws(states, normals, stage.length);
    evaluator_->keep_in_bounds(states, members, stage.at(0.5), Cause::kNoise);
  }
  flow(states, members, stage.part(1, 2));
}

void Solver::advance_without_noise(View states, int members, const Step& step) {
  if (step.scheme != SchemeKind::kEuler) {
    return advance_with_noise(states, members, step, [](int /*stage*/) { return ConstView{}; });
  }
  if (!process_) return take_quiet_euler_step(states, members, step);
  kicks_.reset(1, members);
  advance_process(
      states, members, step,
      [&](int /*stage*/) {
        return ConstView{kicks_[0], 0};
      },
      Realism::kExact);
}

void Solver::take_quiet_euler_step(View states, int members, const Step& step) {
  const auto unforced = [](const Stage&, ConstView) { return Forcing{}; };
  if (is_nested()) return take_nested_step(states, members, step, unforced, [](int, Moment) {});
  take_euler_step(states, members, step, unforced);
}

Forcing Solver::diffuse(const Stage& stage, ConstView states, ConstView normals, int members) {
  const auto scale = stage.scale - model_->scales.data();
  Diffusion& own = diffusions_[scale];
  if (scale == 0 && stages() > 1) own.evaluate(states, members, stage.start);
  kicks_.reset(stage.scale->size(), members);
  own.add_draws(kicks_, normals, stage.length);
  return each_its_own(kicks_);
}

void Solver::advance_path(View states, const Step& step, const double* normals) {
  const Scale& fast = model_->scales.front();
  const auto normals_of = [&](int stage) { return as_column(normals + stage * draws_.inner); };
  if (stages() == 1 || step.scheme != SchemeKind::kEuler ||
      fast.drift.functions.along_row == nullptr) {
    return advance_with_noise(states, 1, step, normals_of);
  }
  enum Place { kFast, kSlow, kRates, kTotals, kPlaces };
  along_row_.reshape(kPlaces, model_->states() + 3 * kLanes);
  const auto row = [&](Place place) { return along_row_.at(place, kLanes); };
  copy_block(as_column(row(kFast).data), states, fast.size(), 1);
  copy_block(as_column(row(kSlow).data), states.at(fast.size(), 0), model_->slowest().size(), 1);
  std::fill_n(row(kTotals).data, padded(fast.size()), 0.0);
  evaluator_->update_sds(step.start);
  for (int index = 0; index < stages() - 1; ++index) {
    const Stage own = stage(step, index);
    evaluator_->evaluate_along_row(fast.drift, row(kRates), row(kFast), own.start);
    kernels().increment(
        {row(kFast), row(kRates), own.length, noise(own, {}, normals_of(index), 1), row(kTotals)},
        1, fast.size());
  }
  averaged_.reshape(model_->states(), 1);
  copy_block(states, as_column(row(kFast).data), fast.size(), 1);
  copy_block(averaged_, as_column(row(kTotals).data), fast.size(), 1);
  take_last_stage(states, averaged_, 1, step, [&](const Stage& last, ConstView /*states*/) {
    return noise(last, {}, normals_of(last.index), 1);
  });
}

}  // namespace nestedsmoother
