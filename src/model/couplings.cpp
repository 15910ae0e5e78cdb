#include "model/couplings.h"

#include <map>

namespace nestedsmoother {

Couplings::Couplings(const Model& model)
    : model_(&model),
      linked_(model.states()),
      read_(model.signal.outputs),
      readers_(model.states()),
      is_reached_(model.states()) {
  for (const Scale& scale : model.scales) {
    for (const auto [row, column] : scale.drift.pattern) link(scale.first + row, column);
    for (int i = 0; !scale.correlation.independent() && i < scale.size(); ++i) {
      for (int j = 0; j < i; ++j) {
        if (scale.correlation.between(i, j) != 0) link(scale.first + i, scale.first + j);
      }
    }
  }
  for (const auto [row, column] : model.jump.pattern) link(row, column);
  // A source links its states through the first of them, as all their pairs could be too many.
  std::map<int, int> first_states;
  for (const Loading& loading : model.loadings) {
    link(first_states.try_emplace(loading.source, loading.state).first->second, loading.state);
  }
  for (const auto [row, column] : model.signal.pattern) {
    read_[row].push_back(column);
    readers_[column].push_back(row);
  }
}

void Couplings::link(int a, int b) {
  if (a == b) return;
  linked_[a].push_back(b);
  linked_[b].push_back(a);
}

const std::vector<Couplings::Reached>& Couplings::around(int series, int radius) {
  for (const Reached& own : reached_) is_reached_[own.state] = false;
  reached_.clear();
  const auto reach = [&](const std::vector<int>& states, int distance) {
    for (const int state : states) {
      if (!is_reached_[state]) reached_.push_back({state, distance});
      is_reached_[state] = true;
    }
  };
  reach(read_[series], 0);
  if (model_->has_law(series)) {
    for (const int signal : model_->laws[series].signals) reach(read_[signal], 0);
  }
  for (int k = 0; k < length(reached_) && reached_[k].distance < radius; ++k) {
    reach(linked_[reached_[k].state], reached_[k].distance + 1);
  }
  return reached_;
}

}  // namespace nestedsmoother
