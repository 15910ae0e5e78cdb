#include "solver/solver.h"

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

Solver::Solver(Evaluator& evaluator)
    : evaluator_(&evaluator),
      scheme_(make_scheme(evaluator)),
      stages_(count_stages(evaluator.model())) {}

void Solver::advance_path(View states, const Step& step, const double* normals) {
  const Model& model = evaluator_->model();
  const Scale& fast = model.scales.front();
  const auto normals_of = [&](const Stage& stage) {
    return as_column(normals + stage.index * fast.size());
  };
  if (stages_ == 1 || !scheme_->works_along_row(fast)) {
    return advance_with_noise(states, 1, step, normals_of);
  }
  enum Place { kFast, kSlow, kRates, kTotals, kPlaces };
  along_row_.reshape(kPlaces, model.states() + 3 * kLanes);
  const auto row = [&](Place place) { return along_row_.at(place, kLanes); };
  copy_block(as_column(row(kFast).data), states, fast.size(), 1);
  copy_block(as_column(row(kSlow).data), states.at(fast.size(), 0), model.slowest().size(), 1);
  std::fill_n(row(kTotals).data, padded(fast.size()), 0.0);
  evaluator_->update_sds(step.start);
  for (int index = 0; index < stages_ - 1; ++index) {
    const Stage own = stage(step, index);
    scheme_->rates_along_row(row(kRates), row(kFast), own);
    kernels().increment(
        {row(kFast), row(kRates), own.length, noise(own, normals_of(own), 1), row(kTotals)}, 1,
        fast.size());
  }
  averaged_.reshape(model.states(), 1);
  copy_block(states, as_column(row(kFast).data), fast.size(), 1);
  copy_block(averaged_, as_column(row(kTotals).data), fast.size(), 1);
  take_last_stage(states, averaged_, 1, step, [&](const Stage& last, ConstView /*states*/) {
    return noise(last, normals_of(last), 1);
  });
}

}  // namespace nestedsmoother
