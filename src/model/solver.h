// The macro-micro Euler-Maruyama solver: fast sub-steps with the slow states held, then one slow
// step on the average of the fast states.
#pragma once

#include "math/random.h"
#include "model/model.h"

namespace nestedsmoother {

struct SlowStep {
  Conditions conditions;  // at its start
  double length;
  const Deviations* deviations;
  Draws draws;
};

// Adds scale[i] * values[i][j] to state i of member j.
struct Forcing {
  ConstView values;
  const double* scale = nullptr;
};

class Solver {
 public:
  explicit Solver(const Model& model) : model_(&model) {}

  // How many members to advance together, so that they stay in the first-level cache.
  static int block_size(const Model& model) {
    return std::clamp(1024 / model.states() / kLanes * kLanes, kLanes, 32 * kLanes);
  }

  Conditions substep_conditions(const SlowStep& step, int substep) const {
    Conditions conditions = step.conditions;
    conditions.time += substep * step.length / model_->substeps;
    return conditions;
  }

  // before(k) is called ahead of sub-step k, and returns its Forcing.
  template <typename Before>
  void advance_fast(View states, int members, const SlowStep& step, const Before& before) {
    const int size = model_->fast_size;
    drift_.reshape(std::max(size, model_->slow_size), members);
    if (size == 0) return;
    average_.reset(size, members);
    const double length = step.length / model_->substeps;
    for (int k = 0; k < model_->substeps; ++k) {
      const Forcing forcing = before(k);
      model_->evaluate(kFastDrift, drift_, model_->split(states, members),
                       substep_conditions(step, k));
      kernels().euler({states, drift_, length, forcing.values, forcing.scale, average_}, size,
                      members);
    }
    kernels().combine(average_, 0, average_, 1.0 / model_->substeps, nullptr, size, members);
  }

  // Where the slow drift is evaluated, once advance_fast() has run.
  States averaged(ConstView states, int members) const {
    return {average_, states.at(model_->fast_size, 0), members};
  }

  void advance_slow(View states, int members, const SlowStep& step, Forcing forcing = {}) {
    model_->evaluate(kSlowDrift, drift_, averaged(states, members), step.conditions);
    kernels().euler({states.at(model_->fast_size, 0), drift_, step.length, forcing.values,
                     forcing.scale, View{}},
                    model_->slow_size, members);
  }

  // A whole noisy step. fast_normals(k) and slow_normals are independent standard normal rows.
  template <typename FastNormals>
  void advance_with_noise(View states, int members, const SlowStep& step,
                          const FastNormals& fast_normals, ConstView slow_normals) {
    scale_noise(step.deviations->fast(), model_->fast_size, step.length / model_->substeps);
    advance_fast(states, members, step, [&](int substep) {
      return Forcing{model_->fast_correlation.correlate(fast_normals(substep), members, noise_),
                     scale_.data()};
    });
    advance_slow_with_noise(states, members, step, slow_normals);
  }

  // The same for one path. Its normals lie in a row: each sub-step's in turn, then the slow ones.
  void advance_path(View states, const SlowStep& step, const double* normals) {
    const int size = model_->fast_size;
    const ConstView noise = as_column(normals);
    const ConstView slow_normals = noise.at(size * model_->substeps, 0);
    if (model_->lone_path == nullptr) {
      const auto fast_normals = [&](int substep) { return noise.at(substep * size, 0); };
      advance_with_noise(states, 1, step, fast_normals, slow_normals);
      return;
    }
    const double length = step.length / model_->substeps;
    const double scale = std::sqrt(length) * step.deviations->fast()[0];
    LonePath path{states, normals, scale, length, model_->substeps, noise_};
    drift_.reshape(model_->slow_size, 1);
    average_.reshape(size, 1);
    model_->call(model_->lone_path, average_, model_->split(states, 1), step.conditions, &path);
    advance_slow_with_noise(states, 1, step, slow_normals);
  }

 private:
  void advance_slow_with_noise(View states, int members, const SlowStep& step, ConstView normals) {
    scale_noise(step.deviations->slow(), model_->slow_size, step.length);
    advance_slow(states, members, step,
                 {model_->slow_correlation.correlate(normals, members, noise_), scale_.data()});
  }

  void scale_noise(const double* sd, int size, double length) {
    scale_.resize(size);
    const double root = std::sqrt(length);
    for (int i = 0; i < size; ++i) scale_[i] = root * sd[i];
  }

  const Model* model_;
  Matrix drift_;
  Matrix average_;
  Matrix noise_;
  std::vector<double> scale_;
};

}  // namespace nestedsmoother
