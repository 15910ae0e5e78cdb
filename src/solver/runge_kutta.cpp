// The classical Runge-Kutta scheme, of fourth order. Its Jacobian is the same scheme applied to the
// linearised drift.
#include <array>

#include "solver/scheme.h"

namespace nestedsmoother {
namespace {

constexpr int kStages = 4;
constexpr std::array<double, kStages> kShares{0, 0.5, 0.5, 1};
constexpr std::array<double, kStages> kWeights{1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6};

class RungeKutta : public EmbeddedScheme {
 public:
  explicit RungeKutta(const Drift& drift) : drift_(&drift) {}

  void advance(View states, int members, const Step& step, bool linearise) override {
    length_ = step.length;
    take_stages(states, drift_->size(), members, [&](int stage, ConstView point) {
      const Moment moment = step.at(kShares[stage]);
      drift_->evaluate(rates_, point, members, moment);
      if (linearise) drift_->differentiate(jacobians_[stage], point, members, moment);
    });
  }

  void carry(View directions, int blocks) override {
    take_stages(directions, drift_->size() * blocks, jacobians_[0].columns(),
                [&](int stage, ConstView point) {
                  drift_->multiply(rates_, jacobians_[stage], point, blocks);
                });
  }

  // A fifth stage gives a scheme of third order to compare with. Its time is one that no other has,
  // so it also sees the error of a drift that reads only the time. The weights are Zonneveld's (see
  // doi:10.1007/978-3-540-78862-1), but his fifth stage also reads the fourth, which makes the
  // estimate vanish for a decay whose rate is one over the step.
  ConstView try_step(View states, int members, const Step& step) override {
    constexpr std::array<double, kStages> kTowardsFifth{6.0 / 32, 7.0 / 32, 11.0 / 32, 0};
    constexpr std::array<double, kStages + 1> kError{2.0 / 3, -2, -2, -2, 16.0 / 3};
    const int size = drift_->size();
    length_ = step.length;
    fifth_.reshape(size, members);
    error_.reset(size, members);
    combine(fifth_, 0, states, 1, size, members);
    take_stages(states, size, members, [&](int stage, ConstView point) {
      drift_->evaluate(rates_, point, members, step.at(kShares[stage]));
      combine(fifth_, 1, rates_, kTowardsFifth[stage] * length_, size, members);
      combine(error_, 1, rates_, kError[stage] * length_, size, members);
    });
    drift_->evaluate(rates_, fifth_, members, step.at(0.75));
    combine(error_, 1, rates_, kError[kStages] * length_, size, members);
    return error_;
  }

  int error_order() const override { return 4; }
  const std::vector<Entry>& links() const override { return drift_->pattern(); }
  int reach() const override { return kStages; }

 private:
  // find_rates(stage, point) fills rates_.
  template <typename FindRates>
  void take_stages(View values, int rows, int lanes, const FindRates& find_rates) {
    point_.reshape(rows, lanes);
    change_.reshape(rows, lanes);
    for (int stage = 0; stage < kStages; ++stage) {
      if (stage > 0) {
        combine(rates_, kShares[stage] * length_, values, 1, rows, lanes);
        std::swap(point_, rates_);
      }
      find_rates(stage, stage == 0 ? ConstView(values) : ConstView(point_));
      combine(change_, stage == 0 ? 0 : 1, rates_, kWeights[stage], rows, lanes);
    }
    combine(values, 1, change_, length_, rows, lanes);
  }

  const Drift* drift_;
  double length_ = 0;
  std::array<Matrix, kStages> jacobians_;
  Matrix point_;
  Matrix rates_;
  Matrix change_;
  Matrix fifth_;
  Matrix error_;
};

}  // namespace

std::unique_ptr<EmbeddedScheme> make_runge_kutta(const Drift& drift) {
  return std::make_unique<RungeKutta>(drift);
}

}  // namespace nestedsmoother
