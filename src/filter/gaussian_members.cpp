// Each member carries a Gaussian over its faster states, predicted by an EKF or a UKF (the paper's
// Algorithms 5 and 3). Its new slow states are drawn from their whole predictive law, and the
// Gaussian is conditioned on that draw.
#include "filter/members.h"

namespace nestedsmoother {
namespace {

class GaussianMembers : public Members {
 public:
  using Members::Members;

  void advance(const EnsembleTask& task, const std::vector<Step>& steps) override {
    const Step& step = steps.front();
    task.ensemble.covariances.shared() ? advance_sharing(task, step) : advance_each(task, step);
  }

 private:
  // Leaves the factors of the draw in the conditioner.
  template <typename Algebra>
  void predict_and_condition(Matrix& covariance, ConstView centres, int count, const Step& step,
                             Workspace<Algebra>& tools) const {
    tools.predictor().predict(tools.joint, covariance, centres, count, step);
    tools.conditioner.prepare(tools.joint, gaussian(), model().states() - gaussian(), gaussian());
    tools.conditioner.factor();
    tools.conditioner.shrink(covariance, tools.joint, gaussian());
  }

  template <typename Algebra>
  void draw_slow_states(const EnsembleTask& task, const Step& step, int first, int count,
                        Workspace<Algebra>& tools) const {
    const View members = task.ensemble.members.at(0, first);
    tools.conditioner.draw(members.at(gaussian(), 0), members,
                           slow_normals(task, step.index, first, count, tools.values), count);
    tools.evaluator.keep_in_bounds(members, count, step.start);
  }

  void advance_each(const EnsembleTask& task, const Step& step) {
    for_blocks(task, kLanes, [&](int first, int count, const Worker& helper) {
      Workspace<Pack>& tools = pack_tools(task, helper);
      const View members = task.ensemble.members.at(0, first);
      predict_and_condition(task.ensemble.covariances.block(first / kLanes), members, count, step,
                            tools);
      tools.predictor().move_centres(members, count, step);
      draw_slow_states(task, step, first, count, tools);
    });
  }

  void advance_sharing(const EnsembleTask& task, const Step& step) {
    Workspace<OneCovariance>& shared = shared_tools(task, task.worker);
    predict_and_condition(task.ensemble.covariances.block(0), find_mean(task.ensemble, shared), 1,
                          step, shared);
    const Predictor<OneCovariance>& predictor = shared.predictor();
    for_blocks(task, Solver::block_size(model()), [&](int first, int count, const Worker& helper) {
      Workspace<OneCovariance>& tools = shared_tools(task, helper);
      predictor.move_members(tools.solver, task.ensemble.members.at(0, first), count, step);
      tools.conditioner.borrow(shared.conditioner);
      draw_slow_states(task, step, first, count, tools);
    });
  }
};

}  // namespace

std::unique_ptr<Members> make_gaussian_members(const Model& model, const FilterSettings& settings,
                                               int workers) {
  return std::make_unique<GaussianMembers>(model, settings, workers);
}

}  // namespace nestedsmoother
