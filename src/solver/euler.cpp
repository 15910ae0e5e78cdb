// Euler's scheme: the rate over a step is the drift at its start.
#include "solver/scheme.h"

namespace nestedsmoother {
namespace {

class Euler : public Scheme {
 public:
  explicit Euler(Evaluator& evaluator) : evaluator_(&evaluator) {}

  void rates(View out, ConstView states, int members, const Stage& stage) override {
    evaluator_->evaluate(stage.scale->drift, out, states, members, stage.start);
  }

  const Equation& structure(const Scale& scale) const override { return scale.drift; }

  void jacobian(View out, ConstView states, int members, const Stage& stage) override {
    evaluator_->differentiate(stage.scale->drift, out, states, members, stage.start);
  }

  bool works_along_row(const Scale& scale) const override {
    return scale.drift.functions.along_row != nullptr;
  }

  void rates_along_row(View out, ConstView scales, const Stage& stage) override {
    evaluator_->evaluate_along_row(stage.scale->drift, out, scales, stage.start);
  }

 private:
  Evaluator* evaluator_;
};

}  // namespace

std::unique_ptr<Scheme> make_euler(Evaluator& evaluator) {
  return std::make_unique<Euler>(evaluator);
}

}  // namespace nestedsmoother
