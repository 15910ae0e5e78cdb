// The mean and variance of the model's named quantities, under the Gaussian about each member.
#pragma once

#include "gaussian/cubature.h"
#include "model/evaluator.h"

namespace nestedsmoother {

template <typename Algebra>
class Quantities {
 public:
  Quantities(Algebra& algebra, Evaluator& evaluator, int gaussian)
      : evaluator_(&evaluator),
        equation_(&evaluator.model().quantities),
        cubature_(algebra, evaluator.model().states(), equation_->linear ? 0 : gaussian),
        entries_(equation_->outputs) {
    for (int k = 0; k < length(equation_->pattern) && !cubature_.spreads(); ++k) {
      if (equation_->pattern[k].column < gaussian) entries_[equation_->pattern[k].row].push_back(k);
    }
    linearises_ = gaussian > 0 && !cubature_.spreads();
  }

  // `means` and `variances` get a row for each quantity, and exactly `count` columns.
  void write(View means, View variances, ConstView members, int count, const Matrix& covariance,
             Moment moment) {
    const int size = equation_->outputs;
    values_.reshape(size, count);
    sums_.reset(size, count);
    fill_block(variances, 0, size, count);
    cubature_.for_points(
        members, count, covariance, [&](ConstView points, double weight, bool centre) {
          evaluator_->evaluate(*equation_, values_, points, count, moment);
          if (centre) return copy_block(means, values_, size, count);
          for (int i = 0; i < size; ++i) {
            for (int j = 0; j < count; ++j) {
              // Where a quantity is undefined, as log(x) is below zero, the centre stands in.
              const double gap = std::isfinite(values_[i][j]) ? values_[i][j] - means[i][j] : 0;
              sums_[i][j] += weight * gap;
              variances[i][j] += weight * gap * gap;
            }
          }
        });
    for (int i = 0; i < size && cubature_.spreads(); ++i) {
      for (int j = 0; j < count; ++j) {
        means[i][j] += sums_[i][j];
        variances[i][j] = std::max(variances[i][j] - sums_[i][j] * sums_[i][j], 0.0);
      }
    }
    if (linearises_) linearise(variances, members, count, covariance, moment);
  }

 private:
  void linearise(View variances, ConstView members, int count, const Matrix& covariance,
                 Moment moment) {
    const std::vector<Entry>& pattern = equation_->pattern;
    values_.reshape(length(pattern), count);
    evaluator_->differentiate(*equation_, values_, members, count, moment);
    for (int i = 0; i < equation_->outputs; ++i) {
      for (const int a : entries_[i]) {
        for (const int b : entries_[i]) {
          const double* const entry =
              Algebra::entry(covariance, pattern[a].column, pattern[b].column);
          for (int j = 0; j < count; ++j) {
            variances[i][j] += values_[a][j] * values_[b][j] * entry[Algebra::kPacked ? j : 0];
          }
        }
      }
      for (int j = 0; j < count; ++j) variances[i][j] = std::max(variances[i][j], 0.0);
    }
  }

  Evaluator* evaluator_;
  const Equation* equation_;
  Cubature<Algebra> cubature_;
  bool linearises_ = false;
  std::vector<std::vector<int>> entries_;  // of each quantity's Jacobian
  Matrix values_;
  Matrix sums_;
};

}  // namespace nestedsmoother
