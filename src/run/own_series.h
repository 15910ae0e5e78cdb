// A simulated path that reads its own series with a delay. R leaves their values in the History as
// NaN, and they are filled in here as they are drawn.
#pragma once

#include <algorithm>
#include <vector>

#include "model/row.h"

namespace nestedsmoother {

class OwnSeries {
 public:
  explicit OwnSeries(const Model& model) : model_(&model) {}

  static bool is_needed(const Model& model) {
    const std::vector<int>& recalled = model.recalled_series;
    return std::any_of(recalled.begin(), recalled.end(), [](int series) { return series >= 0; });
  }

  // Points the row to copies of its inputs and legs, which last until the next call.
  void fill_in(Row& row) {
    if (!is_needed(*model_)) return;
    const int width = row.leg_size - kLegFields;
    inputs_.assign(row.held_inputs, row.inputs + width);
    legs_.assign(row.legs, row.legs + std::ptrdiff_t{row.leg_count} * row.leg_size);
    for (const int first : {0, width}) fill_history(inputs_.data() + first);
    for (int first = 0; first < length(legs_); first += row.leg_size)
      fill_history(legs_.data() + first + kLegFields);
    row.held_inputs = inputs_.data();
    row.inputs = inputs_.data() + width;
    if (row.legs != nullptr) row.legs = legs_.data();
  }

  // The series are a column.
  void remember(const Row& row, ConstView series) {
    if (!is_needed(*model_)) return;
    times_.push_back(row.time);
    for (const int own : model_->recalled_series) values_.push_back(own < 0 ? 0 : series[own][0]);
  }

 private:
  void fill_history(double* inputs) const {
    double* const history = inputs + model_->inputs - 1;
    const int variables = length(model_->recalled_series);
    for (int k = 1; k + 2 < history[0]; k += 3) {
      const auto known =
          std::upper_bound(times_.begin(), times_.end(), history[k + 1]) - times_.begin();
      if (!std::isnan(history[k + 2]) || known == 0 ||
          !(history[k] >= 1 && history[k] <= variables))
        continue;
      history[k + 2] = values_[(known - 1) * variables + static_cast<int>(history[k]) - 1];
    }
  }

  const Model* model_;
  std::vector<double> times_;
  std::vector<double> values_;  // of each variable, time after time
  std::vector<double> inputs_;
  std::vector<double> legs_;
};

}  // namespace nestedsmoother
