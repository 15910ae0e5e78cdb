// The unscented transform with the paper's 2n + 1 points: the centre has weight 1 / (n + 1).
// Each pair of opposite points is reduced to a slope and a curvature, which gives the same moments
// as the weighted sums with less rounding.
#pragma once

#include <cmath>
#include <numeric>
#include <vector>

#include "gaussian/algebra.h"

namespace nestedsmoother {

struct SigmaShape {
  int states;     // that the function reads
  int spread;     // the leading states that are spread; the others stay at the centre
  int variables;  // of the covariance: those, and then any that are only correlated with them
  int outputs;    // at most
  // The outputs are increments of the leading states. Otherwise they are new variables, which come
  // before the others.
  bool increments;
};

template <typename Algebra>
class SigmaPoints {
 public:
  // The pattern, of the function's Jacobian, is used only for increments.
  SigmaPoints(Algebra& algebra, const SigmaShape& shape, const std::vector<Entry>& pattern)
      : algebra_(&algebra),
        shape_(shape),
        first_variable_(shape.increments ? 0 : Algebra::aligned(shape.outputs)),
        slopes_(algebra.panel(storage_[0], first_variable_ + shape.variables, shape.spread)),
        curvatures_(algebra.panel(storage_[1], shape.outputs, shape.spread)),
        vectors_(algebra.panel(storage_[2], std::max(shape.states, shape.outputs), kVectors)),
        span_(algebra.directions_at_once() * algebra.width()),
        points_(shape.states, 2 * span_),
        values_(shape.outputs, 2 * span_),
        depths_(first_variable_ + shape.variables, shape.spread) {
    if (!shape.increments) return;
    // A factor is triangular, so a direction cannot move a state whose increment reads only
    // earlier states.
    std::iota(depths_.begin(), depths_.begin() + shape.spread, 1);
    for (const auto [row, column] : pattern) {
      if (column < shape.spread) depths_[row] = std::max(depths_[row], column + 1);
    }
  }

  double reach() const { return std::sqrt(shape_.spread + 1.0); }
  // The row of covariance() at which the original variables start.
  int first_variable() const { return first_variable_; }

  // The points will lie at the centre, plus and minus reach() times each column of the result.
  Panel factor(const Matrix& covariance) {
    const Panel root = slopes_.at(first_variable_, 0);
    algebra_->take_lower(root, covariance, {0, 0, shape_.variables, shape_.spread},
                         depths_.data() + first_variable_);
    algebra_->factor(root, shape_.variables, shape_.spread);
    return root;
  }

  // Passes the points about `count` centres through scale * function(out, points, columns). The
  // outputs then have mean scale * at_centre() + bias().
  template <typename Function>
  void transform(ConstView centres, int count, int outputs, double scale,
                 const Function& function) {
    const int width = algebra_->width();
    outputs_ = outputs;
    set_centres(centres, count);
    if (Algebra::kPacked) {
      function(vector(kAtCentre), vector(kCentre), count);
    } else {
      // A model reads and writes whole vectors, and here an entry is one number.
      copy_block(points_, vector(kCentre), shape_.spread, 1);
      function(values_, points_, 1);
      copy_block(vector(kAtCentre), values_, outputs, 1);
    }
    fill_block(vector(kBias), 0, Algebra::aligned(outputs), width);
    for (int k = 0; k < shape_.spread && !shape_.increments; ++k) {
      fill_block(slopes_.column(k), 0, first_variable_, width);
    }
    for (int first = 0; first < shape_.spread; first += algebra_->directions_at_once()) {
      const int directions = std::min(algebra_->directions_at_once(), shape_.spread - first);
      algebra_->spread_points({points_, points_.at(0, span_),
                               Algebra::stored(slopes_.at(first_variable_, 0)), vector(kCentre),
                               reach(), shape_.spread, first, directions});
      if (directions * width == span_) {
        function(values_, points_, 2 * span_);
      } else {
        function(values_, points_, directions * width);
        function(values_.at(0, span_), points_.at(0, span_), directions * width);
      }
      algebra_->reduce_points({Algebra::stored(slopes_), Algebra::stored(curvatures_),
                               vector(kBias), values_, values_.at(0, span_), vector(kAtCentre),
                               scale / (2 * reach()), outputs, first, directions, depths_.data()});
    }
    const View bias = Algebra::stored(vectors_.at(0, kBias));
    kernels().combine(bias, 0, bias, 1 / reach(), nullptr, Algebra::kPacked ? outputs : 1,
                      Algebra::kPacked ? width : outputs);
  }

  ConstView at_centre() const { return vector(kAtCentre); }
  ConstView bias() const { return vector(kBias); }

  // Writes the outputs' rows and columns of the joint covariance, and leaves the others alone.
  void covariance(Matrix& joint) const {
    const int size = length(depths_);
    algebra_->shape(joint, size);
    algebra_->gram(joint, nullptr, {slopes_, size, outputs_, 0, 1.0, depths_.data()});
    algebra_->gram(joint, &joint, {curvatures_, outputs_, outputs_, 0, 1.0, depths_.data()});
    algebra_->gram(joint, &joint, {vectors_.at(0, kBias), outputs_, outputs_, 1, -1.0});
    algebra_->symmetrise(joint, size);
  }

 private:
  enum Column { kCentre, kAtCentre, kBias, kVectors };

  View vector(Column column) const { return vectors_.column(column); }

  // Idle lanes hold NaN, which keeps them from a model written in R.
  void set_centres(ConstView centres, int count) {
    const int width = algebra_->width();
    const View centre = vector(kCentre);
    copy_block(centre, centres, shape_.states, count);
    if (count < width) fill_block(centre.at(0, count), std::nan(""), shape_.states, width - count);
    for (int column = 0; column < points_.columns(); column += width) {
      copy_block(points_.at(shape_.spread, column), centre.at(shape_.spread, 0),
                 shape_.states - shape_.spread, width);
    }
  }

  Algebra* algebra_;
  SigmaShape shape_;
  int first_variable_;
  int outputs_ = 0;
  Matrix storage_[3];
  Panel slopes_;  // of the outputs and the variables; for the variables it starts as the factor
  Panel curvatures_;
  Panel vectors_;
  int span_;  // the columns of one side's points
  Matrix points_;
  Matrix values_;
  std::vector<int> depths_;
};

}  // namespace nestedsmoother
