// The likelihood of independent groups of rows, which is the product of their own.
#pragma once

#include <functional>

#include "target/effects.h"
#include "target/target.h"

namespace nestedsmoother {

// The first rows of a group.
struct GroupRows {
  int group;
  int rows;
};

// The log-likelihood of each part, at each column of the parameters.
struct PartsRequest {
  const std::vector<GroupRows>& parts;
  const Matrix& parameters;
  Draws draws;
  int groups;      // that share the noise that the target may have
  Matrix& values;  // a part a row
  // If not null, for each part a draw of each parameter that varies between the groups.
  Matrix* drawn = nullptr;
};

// Meets a request elsewhere, with the very same result, or else calls its second argument.
using PartsDispatch = std::function<void(const PartsRequest&, const std::function<void()>&)>;

class GroupTarget : public Target {
 public:
  GroupTarget(const Model& model, const FilterSettings& settings, std::vector<Table> tables,
              int workers, PartsDispatch dispatch = {});

  // The rows of each group that have been taken in, and that will have been after the newest data.
  void set_rows(const std::vector<int>& before, const std::vector<int>& after);
  void use_all_rows();
  // Gives only the newest data's part, which saves going through the other groups.
  void evaluate_newest(const Matrix& parameters, const Draws& draws, LogLikelihoods& out,
                       const Worker& worker);
  void evaluate_parts(const PartsRequest& request, const Worker& worker);

  bool is_noisy() const override { return is_noisy_; }
  void evaluate(const Matrix& candidates, const Draws& draws, LogLikelihoods& out,
                const Worker& worker) override;

 private:
  void add_up(int first_part, const Matrix& parameters, const Draws& draws, LogLikelihoods& out,
              const Worker& worker);

  std::vector<Table> tables_;
  bool resamples_;
  bool is_noisy_;
  int effects_;
  bool steps_together_;
  int widest_;  // of the blocks of lanes that are one task
  PerWorker<EffectIntegrator> integrators_;
  std::vector<std::vector<ModeMemory>> memories_;  // of each group in each block
  PartsDispatch dispatch_;
  // The groups that stay as they are, then those that grow as they were, then as they will be.
  std::vector<GroupRows> parts_;
  int first_growing_ = 0;
  int first_grown_ = 0;
};

}  // namespace nestedsmoother
