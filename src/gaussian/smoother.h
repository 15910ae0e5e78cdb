// The two passes of fixed-lag smoothing: recording backward kernels, and going back through them.
#pragma once

#include <cmath>

#include "gaussian/conditioner.h"
#include "gaussian/lagged_states.h"
#include "gaussian/predictor.h"

namespace nestedsmoother {

// Through a row, it carries the Gaussian jointly with its own earlier self, linearised at the
// filter's centres. That is exact for a linear model, and leaves the filter's results alone.
template <typename Algebra>
class KernelRecorder {
 public:
  KernelRecorder(Algebra& algebra, Solver& solver, int size)
      : algebra_(&algebra),
        size_(size),
        states_(solver.evaluator().model().states()),
        predictor_(algebra, solver, {size, Rule::kLinearised, false, size}),
        conditioner_(algebra),
        twice_(selection({0, 0}, size)),
        without_drawn_(selection({0, states_}, states_ + size)),
        earlier_(selection({size}, 2 * size)) {}

  // The newest block has just been added, with this covariance.
  void begin(LaggedStates& lagged, const Matrix& covariance) {
    algebra_->transform(joint_, twice_, covariance);
    // What stands if the linearisation overflows: later data then say nothing about this time.
    std::fill_n(lagged.gain(1).data, size_ * size_ * lagged.width, 0.0);
    store(lagged.covariance(1), covariance);
  }

  // Before the filter takes each step.
  void follow(ConstView centres, int count, const Step& step) {
    predictor_.predict(joint_, joint_, centres, count, step);
  }

  // Then, if the filter draws the states beyond its Gaussian, from these normals.
  void condition_on_draw(LaggedStates& lagged, ConstView normals, int members) {
    const int drawn = states_ - size_;
    conditioner_.prepare(joint_, size_, drawn, states_ + size_);
    conditioner_.factor();
    if (std::isfinite(*conditioner_.variance().data)) {
      conditioner_.shrink(joint_, joint_, states_ + size_);
      algebra_->shift(lagged.block(1), conditioner_.cross().at(states_, 0), normals,
                      {size_, members, drawn});
    }
    algebra_->transform(joint_, without_drawn_, joint_);
  }

  // Conditions the earlier self on the present, whose means are given. The factorisation also
  // inverts its own root, from an identity below the covariance.
  void finish(LaggedStates& lagged, ConstView means, int members) {
    const int width = algebra_->width();
    conditioner_.prepare(size_, Algebra::aligned(size_) + size_, 0);
    const Panel inverse = conditioner_.cross().at(Algebra::aligned(size_), 0);
    algebra_->take_lower(conditioner_.variance(), joint_, {0, 0, size_, size_});
    algebra_->take(conditioner_.cross(), joint_, {size_, 0, size_, size_});
    for (int j = 0; j < size_; ++j) fill_block(inverse.column(j), 0, size_, width);
    fill_block(inverse.diagonal(), 1, size_, width);
    conditioner_.factor();
    algebra_->transform(covariance_, earlier_, joint_);
    conditioner_.shrink(covariance_, covariance_, size_);
    const Panel gain = algebra_->panel(storage_, size_, size_);
    algebra_->multiply(gain, conditioner_.cross(), inverse, {size_, size_, size_});
    for (int lane = 0; lane < width; ++lane) {
      if (!is_finite(lane)) fall_back(lagged, gain, lane);
    }
    copy_panel(lagged.gain(1), gain, size_, size_, width);
    store(lagged.covariance(1), covariance_);
    algebra_->shift(lagged.block(1), gain, means, {size_, members, size_, -1.0});
  }

 private:
  // The map that picks runs of `size_` variables.
  typename Algebra::Map selection(std::initializer_list<int> firsts, int columns) const {
    MapPattern pattern{0, columns, {}};
    for (const int first : firsts) {
      for (int i = 0; i < size_; ++i) pattern.terms.push_back({{pattern.rows++, first + i}});
    }
    return algebra_->make_map(pattern);
  }

  void store(Panel to, const Matrix& symmetric) const {
    store_symmetric<Algebra>(to, symmetric, size_, algebra_->width());
  }

  bool is_finite(int lane) {
    double trace = 0;
    for (int i = 0; i < size_; ++i) trace += Algebra::entry(covariance_, i, i)[lane];
    return std::isfinite(trace);
  }

  void fall_back(const LaggedStates& lagged, Panel gain, int lane) {
    for (int i = 0; i < size_; ++i) {
      for (int j = 0; j < size_; ++j) {
        gain.entry(i, j)[lane] = 0;
        Algebra::entry(covariance_, i, j)[lane] = lagged.covariance(1).entry(i, j)[lane];
      }
    }
  }

  Algebra* algebra_;
  int size_;
  int states_;
  Predictor<Algebra> predictor_;
  Conditioner<Algebra> conditioner_;
  typename Algebra::Map twice_;
  typename Algebra::Map without_drawn_;
  typename Algebra::Map earlier_;
  Matrix joint_;  // of the Gaussian now, and as it was at the newest block
  Matrix covariance_;
  Matrix storage_;
};

// Goes back in time from the present, one block after another.
template <typename Algebra>
class BackwardPass {
 public:
  explicit BackwardPass(int width) : algebra_(width) {}

  // Calls visit(age, the members' means, the covariance about them) for each age from `newest` to
  // `oldest`. The covariance is of the Gaussian's states, if those are smoothed.
  template <typename Visit>
  void run(const LaggedStates& lagged, ConstView present, int members, const Matrix& covariance,
           int newest, int oldest, const Visit& visit) {
    const int size = lagged.shape.kernel_size();
    const int width = algebra_.width();
    const Panel gain = algebra_.panel(storage_[0], size, size);
    const Panel spread = algebra_.panel(storage_[1], size, size);
    const Panel product = algebra_.panel(storage_[2], size, size);
    algebra_.take(spread, covariance, {0, 0, size, size});
    for (int age = size > 0 ? 1 : newest; age <= oldest; ++age) {
      std::swap(means_, later_);
      means_.reshape(lagged.shape.block_rows(), std::max(members, width));
      kernels().combine(means_, 0, lagged.block(age), 1.0, nullptr, means_.rows(), members);
      if (size > 0) {
        copy_panel(gain, lagged.gain(age), size, size, width);
        algebra_.shift(means_, gain, age == 1 ? present : later_, {size, members, size});
        algebra_.multiply(product, gain, spread, {size, size, size});
        copy_panel(spread, lagged.covariance(age), size, size, width);
        algebra_.multiply(spread, product, gain, {size, size, size, 1.0, Write::kAdd});
      }
      if (age >= newest) visit(age, ConstView(means_), spread);
    }
  }

 private:
  Algebra algebra_;
  Matrix storage_[3];
  Matrix means_;
  Matrix later_;
};

}  // namespace nestedsmoother
