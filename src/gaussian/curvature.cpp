#include "gaussian/curvature.h"

namespace nestedsmoother {

Curvature::Curvature(Evaluator& evaluator, const Scale& scale, int width)
    : evaluator_(&evaluator),
      scale_(&scale),
      width_(width),
      row_start_{0},
      product_start_{0},
      points_(evaluator.model().states(), width),
      at_centre_(length(scale.drift.pattern), width),
      nearby_(at_centre_),
      shifts_(scale.size(), width),
      variances_(shifts_) {
  const std::vector<Entry>& pattern = scale.drift.pattern;
  std::vector<std::vector<int>> by_row(scale.size());
  for (int k = 0; k < length(pattern); ++k) by_row[pattern[k].row].push_back(k);
  std::vector<std::vector<HessianProduct>> by_column(points_.rows());
  int places = 0;
  for (const std::vector<int>& row : by_row) {
    std::vector<int> curved;
    for (const int entry : row) {
      entries_.push_back(entry);
      columns_.push_back(pattern[entry].column);
      if (scale.drift.curved[entry]) curved.push_back(entry);
    }
    for (const int entry : curved) {
      for (const int other : curved) {
        const int column = pattern[other].column;
        by_column[column].push_back({entry, column, places++});
      }
    }
    row_start_.push_back(length(entries_));
    curved_counts_.push_back(length(curved));
  }
  for (const std::vector<HessianProduct>& column : by_column) {
    products_.insert(products_.end(), column.begin(), column.end());
    product_start_.push_back(length(products_));
  }
  sds_.resize(static_cast<std::size_t>(padded(points_.rows())) * width);
  values_.resize(static_cast<std::size_t>(places) * width);
}

void Curvature::differentiate(void* self, int directions) {
  Curvature& own = *static_cast<Curvature*>(self);
  own.evaluator_->differentiate(own.scale_->drift, own.nearby_, own.points_,
                                directions * own.count_, own.moment_);
}

void Curvature::evaluate(ConstView centres, int count, const Matrix& covariance, Moment moment,
                         double step) {
  count_ = count;
  moment_ = moment;
  evaluator_->differentiate(scale_->drift, at_centre_, centres, count, moment);
  kernels().second_order({width_,
                          points_.rows(),
                          centres,
                          covariance,
                          step,
                          scale_->first,
                          scale_->size(),
                          row_start_.data(),
                          entries_.data(),
                          columns_.data(),
                          curved_counts_.data(),
                          products_.data(),
                          product_start_.data(),
                          differentiate,
                          this,
                          points_,
                          nearby_,
                          at_centre_,
                          {sds_.data(), width_},
                          {values_.data(), width_},
                          shifts_,
                          variances_});
}

}  // namespace nestedsmoother
