// Log-likelihoods for any number of parameter values, from a filter that takes a batch at a time.
#pragma once

#include "filter/state_filter.h"

namespace nestedsmoother {

// The first rows of a table, and the random numbers that a filter meets on them.
struct FilterRun {
  const Table& table;
  int rows;
  Streams streams;
};

class BatchFilter {
 public:
  BatchFilter(const Model& model, const FilterSettings& settings, int workers)
      : filter_(make_filter(model, settings, workers)),
        state_(filter_->make_state()),
        batch_(model.parameters, settings.particles),
        outcomes_(settings.particles, model) {}

  // A value has a column of `parameters`. Where the model fails, it gets kImpossible.
  void evaluate(ConstView parameters, int count, const FilterRun& run, double* out,
                const Worker& worker) {
    for (int first = 0; first < count; first += batch_.columns()) {
      const int used = std::min(batch_.columns(), count - first);
      copy_block(batch_, parameters.at(0, first), batch_.rows(), used);
      // Idle lanes must not hold values that would shorten the solver's steps.
      for (int k = 0; k < batch_.rows(); ++k) {
        std::fill(batch_[k] + used, batch_[k] + batch_.columns(), batch_[k][used - 1]);
      }
      outcomes_.log_likelihood.assign(batch_.columns(), kImpossible);
      std::fill_n(outcomes_.log_likelihood.data(), used, 0.0);
      Streams streams = run.streams;
      if (!streams.shared) streams.draws = streams.draws.branch(first);
      filter_->run({*state_, batch_, outcomes_, streams}, run.table, run.rows, worker);
      std::copy_n(outcomes_.log_likelihood.data(), used, out + first);
    }
  }

 private:
  std::unique_ptr<StateFilter> filter_;
  std::unique_ptr<FilterState> state_;
  Matrix batch_;
  Outcomes outcomes_;
};

}  // namespace nestedsmoother
