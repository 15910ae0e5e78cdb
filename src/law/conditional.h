// The law of one parameter, whose arguments may read others. A prior can be replaced after a model
// is compiled, and is read without the model, so these few expressions are interpreted.
#pragma once

#include "law/law.h"

namespace nestedsmoother {

// In postfix order, each term leaves a value, or replaces the last ones by a function of them.
class Expression {
 public:
  // The term is "number", "parameters" or "inputs" with that position, "time", or a function of
  // formulas that takes so many values.
  void append(const std::string& term, double number);
  bool is_whole(int parameters, int inputs) const;
  // The parameters are a column.
  double evaluate(ConstView parameters, const double* inputs, double time) const;

 private:
  static constexpr int kDeepest = 64;
  enum class Kind { kNumber, kParameter, kInput, kTime, kFunction };
  struct Term {
    Kind kind;
    double number;
    double (*function)(const double* values);
  };

  std::vector<Term> terms_;
};

struct ConditionalLaw {
  static constexpr int kMostArguments = 64;

  int parameter;  // that it is the law of
  LawPointer law;
  std::vector<Expression> arguments;

  double value(double probit, ConstView parameters, const double* inputs = nullptr,
               double time = 0) const;
  double probit(double value, ConstView parameters, const double* inputs, double time) const;
};

}  // namespace nestedsmoother
