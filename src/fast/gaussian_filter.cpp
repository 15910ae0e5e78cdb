// Each member carries a Gaussian over its fast states, predicted by an EKF or a UKF. Its new slow
// state is drawn from the full predictive law, and the Gaussian is conditioned on that draw.
#include "fast/fast_filter.h"
#include "fast/lane_stepper.h"
#include "fast/propagator.h"
#include "math/gaussian.h"

namespace nestedsmoother {
namespace {

class GaussianFilter : public FastFilter {
 public:
  GaussianFilter(const Model& model, const FastSettings& settings, int workers)
      : FastFilter(model, settings, workers),
        scratch_(workers, model, settings, gaussian_size()),
        ones_(Solver::block_size(model), 1.0) {}

  void advance(Ensemble& ensemble, const SlowStep& step, const Worker& worker) override {
    if (ensemble.covariances.shared()) {
      advance_together(ensemble, step, worker);
      return;
    }
    worker.for_each(padded(ensemble.size()) / kLanes, [&](int block, const Worker& helper) {
      helper.stop_if_cancelled();
      std::optional<LaneStepper>& stepper = scratch_[helper].stepper;
      if (!stepper) stepper.emplace(model(), settings().kind == FastKind::kUkf);
      const int first = block * kLanes;
      stepper->advance(ensemble.members.at(0, first), first,
                       std::min(kLanes, ensemble.size() - first), ensemble.covariances.packs(first),
                       step);
    });
  }

 private:
  struct Scratch {
    Scratch(const Model& model, const FastSettings& settings, int gaussian_size)
        : propagator((settings.kind == FastKind::kUkf ? make_ukf : make_ekf)(model, gaussian_size)),
          solver(model),
          centre(model.states()) {
      if (settings.gaussian_slow) propagator->follow_curvature();
    }
    std::unique_ptr<Propagator> propagator;
    Solver solver;
    std::vector<double> centre;
    std::optional<LaneStepper> stepper;
    Matrix draw_factor;  // [root of the slow covariance | its effect on the Gaussian]
    Matrix normals;

    Matrix row;
  };

  bool draws_slow() const { return !settings().gaussian_slow; }

  // Predicts one covariance and, if the slow states are drawn, conditions it on the draw.
  void predict(Matrix& covariance, const SlowStep& step, Scratch& scratch) const {
    const Matrix& joint =
        scratch.propagator->propagate(as_column(scratch.centre.data()), covariance, step);
    copy_block(covariance, joint, gaussian_size(), gaussian_size());
    if (!draws_slow()) return;
    const int fast = model().fast_size;
    const int slow = model().slow_size;
    Matrix& panel = scratch.draw_factor;
    panel.reshape(slow, padded(slow) + gaussian_size());
    copy_block(panel, joint.at(fast, fast), slow, slow);
    copy_block(panel.at(0, padded(slow)), joint.at(fast, 0), slow, gaussian_size());
    if (kernels().factor(panel, slow, panel.columns()) < 0) panel.fill(std::nan(""));
    downdate(covariance, panel.at(0, padded(slow)), slow);
  }

  void add_draw(View members, int count, const Matrix& panel, ConstView normals,
                Scratch& scratch) const {
    const int slow = model().slow_size;
    shift_members(members.at(model().fast_size, 0), count, slow, panel, normals, slow, scratch.row);
    shift_members(members, count, gaussian_size(), panel.at(0, padded(slow)), normals, slow,
                  scratch.row);
  }

  void draw_normals(int first, int count, const SlowStep& step, Scratch& scratch) const {
    scratch.normals.reshape(model().slow_size, count);
    step.draws.normals(Purpose::kSlowNoise, scratch.normals, model().slow_size, count, first);
  }

  void advance_together(Ensemble& ensemble, const SlowStep& step, const Worker& worker) {
    Scratch& shared = scratch_[worker];
    ensemble.mean(shared.centre.data(), model().states());
    predict(ensemble.covariances.matrix(), step, shared);
    const std::vector<double>& corrections = shared.propagator->corrections();

    const int block = Solver::block_size(model());
    worker.for_each((ensemble.size() + block - 1) / block, [&](int index, const Worker& helper) {
      helper.stop_if_cancelled();
      Scratch& scratch = scratch_[helper];
      const int first = index * block;
      const int count = std::min(block, ensemble.size() - first);
      const View members = ensemble.members.at(0, first);
      scratch.solver.advance_fast(members, count, step, [&](int substep) {
        if (corrections.empty()) return Forcing{};
        const int offset = substep * model().fast_size;
        return Forcing{{ones_.data(), 0}, &corrections[offset]};
      });
      const std::vector<double>& slow = shared.propagator->slow_corrections();
      scratch.solver.advance_slow(members, count, step,
                                  {{ones_.data(), 0}, slow.empty() ? nullptr : slow.data()});
      if (!draws_slow()) return;
      draw_normals(first, count, step, scratch);
      add_draw(members, count, shared.draw_factor, scratch.normals, scratch);
    });
  }

  PerWorker<Scratch> scratch_;
  std::vector<double> ones_;  // hands one correction to every member
};

}  // namespace

std::unique_ptr<FastFilter> make_gaussian_filter(const Model& model, const FastSettings& settings,
                                                 int workers) {
  return std::make_unique<GaussianFilter>(model, settings, workers);
}

}  // namespace nestedsmoother
