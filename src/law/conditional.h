// The law of one parameter, whose arguments may read others. A prior can be replaced after a model
// is compiled, and is read without the model, so these few expressions are interpreted.
#pragma once

#include "law/law.h"

namespace nestedsmoother {

// Where laws are applied: to each column of the parameters, at one moment.
struct LawPlaces {
  View parameters;
  int count;
  const double* inputs = nullptr;
  double time = 0;
};

// In postfix order, each term leaves a value, or replaces the last ones by a function of them.
class Expression {
 public:
  // The term is "number", "parameters" or "inputs" with that position, "time", or a function of
  // formulas that takes so many values.
  void append(const std::string& term, double number);
  bool is_whole(int parameters, int inputs) const;
  // Leaves its value at each column of the parameters in this row of the stack, and uses those
  // below it.
  void evaluate(Matrix& stack, int row, const LawPlaces& places) const;

 private:
  enum class Kind { kNumber, kParameter, kInput, kTime, kFunction };
  struct Term {
    Kind kind;
    double number;
    double (*function)(const double* values);
  };

  std::vector<Term> terms_;
};

struct ConditionalLaw {
  int parameter;  // that it is the law of
  LawPointer law;
  std::vector<Expression> arguments;

  // A row each.
  void find_arguments(Matrix& out, const LawPlaces& places) const;
  // Turns its row of the parameters from probits into values, and may write the padding.
  void apply(const LawPlaces& places, Matrix& scratch) const;
  void find_probits(double* out, const LawPlaces& places, Matrix& scratch) const;
};

}  // namespace nestedsmoother
