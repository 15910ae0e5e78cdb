// The noise of a run of states, when it may depend on the states and share its sources.
#pragma once

#include "model/evaluator.h"

namespace nestedsmoother {

class Diffusion {
 public:
  // The covariance of two states gains weight * (a product of two outputs), in a unit of time.
  struct Term {
    int row;  // not below the column
    int column;
    int product;
    double weight;
  };

  Diffusion(Evaluator& evaluator, int first, int size);
  // How many standard normal rows the noise of those states takes.
  static int count_sources(const Model& model, int first, int size);

  // From the states of all the scales. The two below then hold for these members.
  void evaluate(ConstView states, int members, Moment moment);
  // `out` has a row for each state of the run.
  void add_draws(View out, ConstView normals, double length) const;
  void add_products(View out, double weight) const;

  bool reads_states() const { return equation_->reads_states; }
  int products() const { return length(multiplying_); }
  const std::vector<Term>& terms() const { return terms_; }
  Matrix& outputs() { return outputs_; }

 private:
  Evaluator* evaluator_;
  const Equation* equation_;
  RowProgram drawing_;
  RowProgram multiplying_;
  std::vector<Term> terms_;
  Matrix outputs_;
};

}  // namespace nestedsmoother
