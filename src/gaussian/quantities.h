// The mean and variance of the model's named quantities, under the Gaussian about each member.
#pragma once

#include "gaussian/algebra.h"
#include "math/normal_points.h"
#include "model/evaluator.h"

namespace nestedsmoother {

template <typename Algebra>
class Quantities {
 public:
  Quantities(Algebra& algebra, Evaluator& evaluator, int gaussian)
      : algebra_(&algebra),
        evaluator_(&evaluator),
        equation_(&evaluator.model().quantities),
        entries_(equation_->outputs) {
    if (gaussian > 0 && gaussian <= kMostNormalDimensions && !equation_->linear) {
      normals_ = normal_points(gaussian);
      return;
    }
    for (int k = 0; k < length(equation_->pattern); ++k) {
      if (equation_->pattern[k].column < gaussian) entries_[equation_->pattern[k].row].push_back(k);
    }
    linearises_ = gaussian > 0;
  }

  // `means` and `variances` get a row for each quantity, and exactly `count` columns.
  void write(View means, View variances, ConstView members, int count, const Matrix& covariance,
             Moment moment) {
    values_.reshape(equation_->outputs, count);
    evaluator_->evaluate(*equation_, values_, members, count, moment);
    copy_block(means, values_, equation_->outputs, count);
    fill_block(variances, 0, equation_->outputs, count);
    if (normals_.rows() > 0) average(means, variances, members, count, covariance, moment);
    if (linearises_) linearise(variances, members, count, covariance, moment);
  }

 private:
  // Members that share a covariance will be mixed, so they share out the pairs of points too.
  void average(View means, View variances, ConstView members, int count, const Matrix& covariance,
               Moment moment) {
    const int size = equation_->outputs;
    const int gaussian = normals_.rows();
    const Panel root = algebra_->panel(storage_, gaussian, gaussian);
    algebra_->take_lower(root, covariance, {0, 0, gaussian, gaussian});
    algebra_->factor(root, gaussian, gaussian);
    const int pairs = Algebra::kPacked ? kNormalPairs : (kNormalPairs + count - 1) / count;
    points_.reshape(evaluator_->model().states(), count);
    sums_.reset(size, count);
    for (int pair = 0; pair < pairs; ++pair) {
      find_offsets(root, pair, count);
      for (const double sign : {1.0, -1.0}) {
        combine(points_, 0, members, 1, points_.rows(), count);
        combine(points_, 1, offsets_, sign, gaussian, count);
        evaluator_->evaluate(*equation_, values_, points_, count, moment);
        for (int i = 0; i < size; ++i) {
          for (int j = 0; j < count; ++j) {
            // Where a quantity is undefined, as log(x) is below zero, the centre stands in.
            const double gap = std::isfinite(values_[i][j]) ? values_[i][j] - means[i][j] : 0;
            sums_[i][j] += gap;
            variances[i][j] += gap * gap;
          }
        }
      }
    }
    for (int i = 0; i < size; ++i) {
      for (int j = 0; j < count; ++j) {
        const double shift = sums_[i][j] / (2 * pairs);
        means[i][j] += shift;
        variances[i][j] = std::max(variances[i][j] / (2 * pairs) - shift * shift, 0.0);
      }
    }
  }

  void find_offsets(Panel root, int pair, int count) {
    offsets_.reset(normals_.rows(), count);
    for (int i = 0; i < normals_.rows(); ++i) {
      for (int k = 0; k <= i; ++k) {
        const double* const entry = root.entry(i, k);
        if (Algebra::kPacked) {
          combine(offsets_.at(i, 0), 1, {entry, 0}, normals_[k][pair], 1, count);
          continue;
        }
        for (int j = 0; j < count; ++j) {
          offsets_[i][j] += *entry * normals_[k][(pair * count + j) % kNormalPairs];
        }
      }
    }
  }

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

  Algebra* algebra_;
  Evaluator* evaluator_;
  const Equation* equation_;
  bool linearises_ = false;
  std::vector<std::vector<int>> entries_;  // of each quantity's Jacobian
  Matrix normals_;
  Matrix storage_;
  Matrix offsets_;
  Matrix points_;
  Matrix values_;
  Matrix sums_;
};

}  // namespace nestedsmoother
