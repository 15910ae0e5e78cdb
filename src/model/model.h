// A slow/fast state-space model as the filters see it. States are ordered fast, then slow.
#pragma once

#include <nestedsmoother/model.h>

#include <array>
#include <vector>

#include "math/matrix.h"
#include "math/sparse_map.h"
#include "model/marginal.h"
#include "model/noise.h"

namespace nestedsmoother {

enum Equation { kSlowDrift, kFastDrift, kObserve };

// What the members of a batch have in common.
struct Conditions {
  const double* parameters;
  const double* inputs;
  double time;
};

struct States {
  ConstView fast;
  ConstView slow;
  int members;
};

// The fast sub-steps of one path, whose noise has a single sd and no correlation.
struct LonePath {
  View fast;              // a column, updated in place
  const double* normals;  // sub-step after sub-step, and readable a vector beyond
  double noise_scale;
  double length;  // of a sub-step
  int substeps;
  Matrix& scratch;
};

struct Model {
  int fast_size = 0;
  int slow_size = 0;
  int series = 0;
  int substeps = 1;
  std::array<bool, 3> linear{};  // whether each equation is known to be linear in the states
  ModelFunctions functions;
  // One path leaves all lanes but one idle, unless the model can lay its states along them. This
  // optional function has a LonePath as its context, and gives the fast states' average.
  BatchFunction lone_path = nullptr;
  // Of each equation's Jacobian. Entries at one place add up.
  std::array<std::vector<Entry>, 3> patterns;
  std::vector<double> constants;
  std::vector<int> indices;
  void* context = nullptr;
  std::vector<double> constant_deviations;
  Correlation fast_correlation;
  Correlation slow_correlation;
  Correlation series_correlation;
  std::vector<Marginal> initial;

  int states() const { return fast_size + slow_size; }
  int outputs(Equation equation) const;
  States split(ConstView all, int members) const { return {all, all.at(fast_size, 0), members}; }
  void call(BatchFunction function, View out, const States& at, const Conditions& conditions,
            void* own_context = nullptr) const;
  void evaluate(Equation equation, View out, const States& at, const Conditions& conditions) const;
};

// The noise sds under given conditions.
class Deviations {
 public:
  explicit Deviations(const Model& model);
  void update(const Conditions& conditions);

  const double* fast() const { return values_.data(); }
  const double* slow() const { return fast() + model_->fast_size; }
  const double* series() const { return fast() + model_->states(); }

 private:
  const Model* model_;
  std::vector<double> values_;
  Matrix table_;
};

// The values of a Jacobian: the model's own if it has them, else central differences.
class Differentiator {
 public:
  explicit Differentiator(const Model& model) : model_(&model) {}
  void evaluate(Equation equation, View out, const States& at, const Conditions& conditions);

 private:
  void perturb(const States& at, int member);

  const Model* model_;
  Matrix points_;
  Matrix values_;
};

}  // namespace nestedsmoother
