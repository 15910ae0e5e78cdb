// Follows a Recipe: makes its draws one after another, and then evaluates its equation.
#pragma once

#include "model/evaluator.h"

namespace nestedsmoother {

class Drawer {
 public:
  explicit Drawer(Evaluator& evaluator) : evaluator_(&evaluator), model_(&evaluator.model()) {}

  // randomness(k) is for the recipe's draw k. For `first`, see Evaluator::prepare_call().
  template <typename RandomnessOf>
  void draw(const Recipe& recipe, ConstView states, int members, Moment moment, int first,
            const RandomnessOf& randomness) {
    drawn_.reshape(length(model_->draws), members);
    for (int k = 0; k < length(recipe.draws); ++k) {
      const int index = recipe.draws[k];
      const Law& law = *model_->draws[index].law;
      find_arguments(index, states, drawn_, members, moment, first);
      scratch_.reshape(law.scratch_rows(), members);
      law.draw(drawn_[index], arguments_, randomness(k), scratch_, members);
    }
    find_values(recipe, states, drawn_, members, moment, first);
  }
  // For draws that nobody steers.
  void draw_from_seeds(const Recipe& recipe, ConstView states, const double* seeds, int members,
                       Moment moment) {
    normals_.reshape(1, members);
    const Randomness all{normals_[0], seeds};
    draw(recipe, states, members, moment, 0, [&](int k) {
      law_kernels().normals(normals_[0], all.branch(-2 - k), members);
      return all.branch(k);
    });
  }
  // For one firing of a reaction, in the members that `fire`. A member's first firing in a step
  // takes the step's `normals`, which a guide may have steered, and then it `is_fresh` no longer.
  struct Firing {
    const double* fire;
    const double* seeds;
    ConstView normals;
    double* is_fresh;
  };
  void draw_changes(const Firing& firing, ConstView states, int members, Moment moment,
                    int first = 0) {
    const Recipe& recipe = model_->amounts;
    normals_.reshape(1, members);
    const Randomness all{normals_[0], firing.seeds};
    draw(recipe, states, members, moment, first, [&](int k) {
      law_kernels().normals(normals_[0], all.branch(-2 - k), members);
      for (int j = 0; j < members; ++j) {
        if (firing.is_fresh[j] != 0) normals_[0][j] = firing.normals[recipe.draws[k]][j];
      }
      return all.branch(k);
    });
    for (int j = 0; j < members; ++j) {
      if (firing.fire[j] > 0) firing.is_fresh[j] = 0;
    }
  }

  // The two halves, for values of the draws that come from elsewhere.
  ConstView find_arguments(int index, ConstView states, ConstView drawn, int members, Moment moment,
                           int first = 0) {
    const Draw& own = model_->draws[index];
    arguments_.reshape(own.law->arguments(), members);
    Call call = evaluator_->prepare_call(arguments_, states, members, moment, first);
    call.formula = own.formula;
    call.place = own.place;
    call.normals = {drawn.data, drawn.stride};
    model_->law_arguments.functions.value(call);
    return arguments_;
  }
  void find_values(const Recipe& recipe, ConstView states, ConstView drawn, int members,
                   Moment moment, int first = 0) {
    values_.reshape(recipe.values.outputs, members);
    Call call = evaluator_->prepare_call(values_, states, members, moment, first);
    call.normals = {drawn.data, drawn.stride};
    recipe.values.functions.value(call);
  }

  ConstView arguments() const { return arguments_; }
  ConstView values() const { return values_; }

 private:
  Evaluator* evaluator_;
  const Model* model_;
  Matrix arguments_;
  Matrix drawn_;
  Matrix values_;
  Matrix normals_;
  Matrix scratch_;
};

}  // namespace nestedsmoother
