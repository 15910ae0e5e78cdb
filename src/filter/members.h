// What the members of a particle or ensemble filter hold, and how they move. The slowest states are
// always points. Those of a faster scale are points too, or lie in a Gaussian about each member, as
// then do all that are faster still.
#pragma once

#include <memory>

#include "filter/state_filter.h"
#include "filter/workspace.h"

namespace nestedsmoother {

// One particle's ensemble at one row.
struct EnsembleTask {
  Ensemble& ensemble;
  ConstView parameters;  // a column
  const Row& row;
  Draws draws;
  const Worker& worker;
};

struct Forecast {
  Matrix predictions;  // a row for each series observed, a column for each member
  // The covariance about a member's prediction, averaged over the members. Under localisation it is
  // diagonal, and only that is kept, as a column.
  Matrix noise;
};

class Members {
 public:
  Members(const Model& model, const FilterSettings& settings, int workers);
  virtual ~Members() = default;

  // How many of the leading states lie in the Gaussian.
  int gaussian() const { return gaussian_; }
  void start(Ensemble& ensemble, const Draws& draws) const;

  // Comes before the way to each row. The first row also sets the states that have initial laws.
  Pace& begin_way(const EnsembleTask& task);
  virtual int steps_at_once() const { return 1; }
  // Takes every member through consecutive steps, of which only the last may be a jump. A member
  // that overflows is left with a value that is not finite.
  virtual void advance(const EnsembleTask& task, const std::vector<Step>& steps) = 0;
  // The whole way to a row, for particles that draw the same numbers.
  virtual bool gains_by_advancing_together() const { return false; }
  virtual void advance_together(const std::vector<EnsembleTask>& /*tasks*/) {}
  void keep_in_bounds(const EnsembleTask& task);
  // Of the signals that the row lists.
  void forecast(const EnsembleTask& task, Forecast& forecast);
  // For members that are points. All the model's signals stay with the worker until its next call,
  // and so do the sds of their errors, which are returned.
  ConstView evaluate_signals(const EnsembleTask& task);
  Matrix& signals(const EnsembleTask& task) { return mixing_[task.worker].signals; }
  // Of a series that has a law, from the mixture of the first `count` members.
  LawForecast forecast_law(const EnsembleTask& task, int series, int count, double uniform);
  Quadrature& quadrature(const EnsembleTask& task) {
    return shared_tools(task, task.worker).matcher().quadrature();
  }
  // Updates the Gaussians about the members. Adds each member's log density of the row to a padded
  // vector, unless that is null.
  virtual void update(const EnsembleTask& task, double* log_densities);

  // The parts of smoothing that concern the Gaussian. See KernelRecorder.
  void begin_kernel(const EnsembleTask& task);
  void follow_kernel(const EnsembleTask& task, const Step& step);
  void finish_kernel(const EnsembleTask& task);
  void mark_step_start(const EnsembleTask& task);

  // The covariance of the errors of the row's series.
  void error_covariance(const EnsembleTask& task, Matrix& out);

 protected:
  virtual int added_rows() const { return 0; }
  const Model& model() const { return *model_; }
  const FilterSettings& settings() const { return settings_; }

  // A worker's tools, with the task's parameters set.
  Workspace<OneCovariance>& shared_tools(const EnsembleTask& task, const Worker& worker);
  Workspace<Pack>& pack_tools(const EnsembleTask& task, const Worker& worker);
  ConstView find_mean(const Ensemble& ensemble, Workspace<OneCovariance>& tools) const;
  // The standard normal draws for the states beyond the Gaussian, of `count` members from `first`.
  ConstView slow_normals(const EnsembleTask& task, int step, int first, int count,
                         Matrix& out) const;
  // Calls body(first member, count, worker) for blocks of that size.
  template <typename Body>
  static void for_blocks(const EnsembleTask& task, int block, const Body& body) {
    const int size = task.ensemble.size();
    task.worker.for_each((size + block - 1) / block, [&](int index, const Worker& helper) {
      helper.stop_if_cancelled();
      body(index * block, std::min(block, size - index * block), helper);
    });
  }

 private:
  // Scratch for what each member predicts.
  struct Mixing {
    Matrix means;
    Matrix variances;
    Weights weights;
    Matrix signals;
  };

  const Matrix& mean_covariance(const Ensemble& ensemble, Workspace<OneCovariance>& tools) const;
  void forecast_each(const EnsembleTask& task, Forecast& forecast);
  void forecast_apart(const EnsembleTask& task, Forecast& forecast);
  void apply_initial_laws(const EnsembleTask& task);
  // Calls body(tools, Observed, covariance, first member) for the first `count` members: once if
  // they share their covariance, and otherwise for each pack.
  template <typename Body>
  void for_gaussians(const EnsembleTask& task, int count, const Body& body);

  const Model* model_;
  FilterSettings settings_;
  int gaussian_;
  PerWorker<Workspace<OneCovariance>> shared_tools_;
  PerWorker<Workspace<Pack>> pack_tools_;
  PerWorker<Mixing> mixing_;
};

std::unique_ptr<Members> make_members(const Model& model, const FilterSettings& settings,
                                      int workers);
std::unique_ptr<Members> make_sampled_members(const Model& model, const FilterSettings& settings,
                                              int workers);
std::unique_ptr<Members> make_gaussian_members(const Model& model, const FilterSettings& settings,
                                               int workers);
std::unique_ptr<Members> make_printed_members(const Model& model, const FilterSettings& settings,
                                              int workers);

}  // namespace nestedsmoother
