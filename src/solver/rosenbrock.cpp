// The stiff scheme: RODAS3 of Sandu et al. (1997), doi:10.1016/S1352-2310(97)83212-8. It is
// linearly implicit, of third order and L-stable, and holds another such scheme of second order.
#include <array>

#include "math/sparse_lu.h"
#include "solver/scheme.h"

namespace nestedsmoother {
namespace {

class Rosenbrock : public EmbeddedScheme {
 public:
  Rosenbrock(const Drift& drift, BeyondBounds beyond)
      : drift_(&drift), beyond_(beyond), lu_(drift.size(), drift.pattern()) {}

  void advance(View states, int members, const Step& step, bool linearise) override {
    length_ = step.length;
    drift_->differentiate(at_start_, states, members, step.at(0));
    drift_->evaluate(stages_[0], states, members, step.at(0));
    drift_->drop_held_states(at_start_, stages_[0], states);
    lu_.factor(2 / length_, at_start_);
    find_ageing(states, members, step);
    take_stages(states, 1, members, [&](Matrix& out, ConstView point) {
      drift_->evaluate(out, point, members, step.at(1));
      if (beyond_ == BeyondBounds::kFlat || !drift_->find_excess(excess_, point, members)) return;
      drift_->multiply(extension_, at_start_, excess_, 1);
      combine(out, 1, extension_, 1, drift_->size(), members);
    });
    if (linearise) drift_->differentiate(at_end_, states, members, step.at(1));
  }

  // The drift's Jacobian is taken to change at an even rate over the step.
  void carry(View directions, int blocks) override {
    const int lanes = at_start_.columns();
    drift_->multiply(stages_[0], at_start_, directions, blocks);
    drift_->multiply(ageing_, at_end_, directions, blocks);
    combine(ageing_, 1, stages_[0], -1, ageing_.rows(), lanes);
    take_stages(directions, blocks, lanes, [&](Matrix& out, ConstView point) {
      drift_->multiply(out, at_end_, point, blocks);
    });
  }

  // A pivot that is not positive shows growth too fast for the step. Both schemes would damp it, or
  // pass through infinity, and agree.
  ConstView try_step(View states, int members, const Step& step) override {
    advance(states, members, step, false);
    for (int i = 0; i < drift_->size(); ++i) {
      for (int j = 0; j < members; ++j) {
        if (lu_.inverse_pivots()[i][j] < 0) stages_[3][i][j] = std::nan("");
      }
    }
    return stages_[3];
  }

  int error_order() const override { return 3; }
  const std::vector<Entry>& links() const override { return drift_->pattern(); }
  int reach() const override { return drift_->size(); }

 private:
  // The drift's derivative by the time, times the step's length. It is empty if that is zero.
  void find_ageing(ConstView states, int members, const Step& step) {
    constexpr double kShare = 1e-4;
    const double lapse = step.at(kShare).time - step.at(0).time;
    if (drift_->autonomous() || lapse == 0) return ageing_.reshape(0, members);
    drift_->evaluate(ageing_, states, members, step.at(kShare));
    combine(ageing_, 1, stages_[0], -1, drift_->size(), members);
    combine(ageing_, 0, ageing_, length_ / lapse, drift_->size(), members);
  }

  // stages_[0] comes in as the rates at the start. rates_at_end(out, point) gives the others.
  template <typename Rates>
  void take_stages(View values, int blocks, int lanes, const Rates& rates_at_end) {
    const int rows = drift_->size() * blocks;
    const auto add = [&](View out, ConstView in, double scale) {
      combine(out, 1, in, scale, rows, lanes);
    };
    auto& [first, second, third, fourth] = stages_;
    copy_rows(second, first, rows, lanes);
    if (ageing_.rows() > 0) {
      add(first, ageing_, 0.5);
      add(second, ageing_, 1.5);
    }
    lu_.solve(first, blocks);
    add(second, first, 4 / length_);
    lu_.solve(second, blocks);

    add(values, first, 2);
    combine(second, -1 / length_, first, 1 / length_, rows, lanes);
    rates_at_end(third, values);
    add(third, second, 1);
    lu_.solve(third, blocks);

    add(values, third, 1);
    rates_at_end(fourth, values);
    add(fourth, second, 1);
    add(fourth, third, -8 / (3 * length_));
    lu_.solve(fourth, blocks);
    add(values, fourth, 1);
  }

  const Drift* drift_;
  BeyondBounds beyond_;
  SparseLu lu_;
  double length_ = 0;
  Matrix at_start_;  // Jacobians
  Matrix at_end_;
  Matrix ageing_;
  Matrix excess_;
  Matrix extension_;
  std::array<Matrix, 4> stages_;
};

}  // namespace

std::unique_ptr<EmbeddedScheme> make_rosenbrock(const Drift& drift, BeyondBounds beyond) {
  return std::make_unique<Rosenbrock>(drift, beyond);
}

}  // namespace nestedsmoother
