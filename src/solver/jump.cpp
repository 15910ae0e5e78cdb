// A jump, as a step that takes no time.
#include "solver/scheme.h"

namespace nestedsmoother {
namespace {

class Jump : public Scheme {
 public:
  explicit Jump(Evaluator& evaluator) : evaluator_(&evaluator), jump_(&evaluator.model().jump) {
    for (const auto [row, column] : jump_->pattern)
      product_.push_back({row, length(product_), column});
  }

  void advance(View states, int members, const Step& step, bool linearise) override {
    after_.reshape(jump_->outputs, members);
    evaluator_->evaluate(*jump_, after_, states, members, step.start);
    if (linearise) {
      jacobian_.reshape(length(product_), members);
      evaluator_->differentiate(*jump_, jacobian_, states, members, step.start);
    }
    copy_block(states, after_, jump_->outputs, members);
  }

  void carry(View directions, int blocks) override {
    const int lanes = jacobian_.columns();
    after_.reset(jump_->outputs * blocks, lanes);
    run_program(product_, {after_, jacobian_, directions, lanes, blocks});
    copy_block(directions, after_, after_.rows(), lanes);
  }

  const std::vector<Entry>& links() const override { return jump_->pattern; }
  int reach() const override { return 1; }

 private:
  Evaluator* evaluator_;
  const Equation* jump_;
  RowProgram product_;
  Matrix after_;
  Matrix jacobian_;
};

}  // namespace

std::unique_ptr<Scheme> make_jump(Evaluator& evaluator) {
  return std::make_unique<Jump>(evaluator);
}

}  // namespace nestedsmoother
