#include "target/shared_replay.h"

#include <stdexcept>

namespace nestedsmoother {
namespace {

constexpr int kColumns = 128;

}  // namespace

SharedReplay::SharedReplay(const Model& model, StateFilter& filter,
                           const std::vector<double>& centre)
    : candidates_filter_(&filter),
      filter_(filter.for_neighbours(kColumns)),
      parameters_(model.parameters, kColumns),
      outcomes_(kColumns, model) {
  if (filter_->shared_covariance() == nullptr || length(centre) != model.parameters) {
    throw std::invalid_argument("inconsistent centre of the sampler");
  }
  states_ = filter_->make_state();
  for (int k = 0; k < model.parameters; ++k) std::fill_n(parameters_[k], kColumns, centre[k]);
}

void SharedReplay::replay(const Particles& candidates, const Row& last, PaddedVector& earlier,
                          const Worker& worker) {
  const Particles batch{*states_, parameters_, outcomes_, candidates.streams};
  PaddedVector& logs = outcomes_.log_likelihood;
  Ensemble scratch;
  for (int first = 0; first < candidates.outcomes.size(); first += kColumns - 1) {
    const int count = std::min(kColumns - 1, candidates.outcomes.size() - first);
    copy_block(parameters_.at(0, 1), candidates.parameters.at(0, first), parameters_.rows(), count);
    logs.assign(kColumns, 0);
    filter_->run(batch, *last.table, static_cast<int>(last.index), worker);
    for (int k = 1; k <= count; ++k) {
      earlier[first + k - 1] = logs[k];
      logs[k] = std::isfinite(logs[k]) ? 0 : kImpossible;
    }
    filter_->shared_covariance()->absorb(batch, last, false, worker);
    filter_->shared_covariance()->hand_out(batch);
    for (int k = 1; k <= count; ++k) {
      states_->group(k).lagged.matrices = states_->group(0).lagged.matrices;
      candidates.state.restore(first + k - 1, states_->particle(k, scratch));
      candidates.outcomes.log_likelihood[first + k - 1] = logs[k];
    }
  }
  candidates_filter_->summarise(candidates, worker);
}

}  // namespace nestedsmoother
