// Ensemble Kalman filters over the slow states.
#include "filter/ensemble_analysis.h"
#include "filter/ensemble_filter.h"

namespace nestedsmoother {
namespace {

class EnsembleKalmanFilter : public EnsembleFilter {
 public:
  EnsembleKalmanFilter(const Model& model, const FilterSettings& settings, int workers)
      : EnsembleFilter(model, settings, workers), scratch_(workers) {}

 protected:
  struct Scratch {
    EnsembleAnalysis analysis;
    std::vector<double> offsets;
    PaddedVector log_densities;
    Weights weights;
    Matrix normals;
  };

  PerWorker<Scratch> scratch_;

 private:
  void after_losses(Ensemble& ensemble) override { ensemble.weights.equalise(ensemble.size()); }
  bool needs_forecast() const override { return true; }

  void before_forecast(const EnsembleTask& task) override {
    Ensemble& ensemble = task.ensemble;
    const double inflation = settings().inflation * std::exp(ensemble.log_inflation / 2);
    if (inflation == 1) return;
    std::vector<double>& offsets = scratch_[task.worker].offsets;
    offsets.resize(model().states());
    ensemble.mean(offsets.data(), model().states());
    for (double& offset : offsets) offset *= 1 - inflation;
    kernels().combine(ensemble.members, 0, ensemble.members, inflation, offsets.data(),
                      model().states(), ensemble.size());
  }
};

// It takes the members' own predictive covariance as its observation noise, and moves slow states
// and fast means together by the square-root update of Whitaker and Hamill (2002),
// doi:10.1175/1520-0493(2002)130<1913:EDAWPO>2.0.CO;2.
class SquareRootFilter : public EnsembleKalmanFilter {
 public:
  using EnsembleKalmanFilter::EnsembleKalmanFilter;

 private:
  // A small step up the slope of the log-likelihood, which compares the innovation's size along the
  // anomalies with what the anomalies themselves lead one to expect.
  static void adapt_inflation(Ensemble& ensemble, const EnsembleAnalysis& analysis, int size) {
    constexpr double kRate = 0.02;
    constexpr double kLargestSlope = 5;  // so that one outlier does little
    constexpr double kLargestLog = 1.4;  // doubles the anomalies
    const ConstView whitened = analysis.anomalies();
    const ConstView innovation = analysis.innovation();
    double seen = 0;
    double expected = 0;
    for (int j = 0; j < ensemble.size(); ++j) {
      double along = 0;
      for (int i = 0; i < size; ++i) along += whitened[i][j] * innovation[i][0];
      seen += along * along;
      expected += column_square(whitened.at(0, j), size);
    }
    const double slope = (seen - expected) / std::max(expected, ensemble.size() - 1.0);
    ensemble.log_inflation = std::clamp(
        ensemble.log_inflation + kRate * std::min(slope, kLargestSlope), 0.0, kLargestLog);
  }

  double analyse(const EnsembleTask& task, Forecast& forecast) override {
    const Kernels& run = kernels();
    EnsembleAnalysis& analysis = scratch_[task.worker].analysis;
    Ensemble& ensemble = task.ensemble;
    const int size = length(task.row.series);
    const double log_likelihood = analysis.whiten(task, forecast, ensemble.size() - 1);
    if (!std::isfinite(log_likelihood)) return kImpossible;
    if (settings().adaptive_inflation) adapt_inflation(ensemble, analysis, size);

    Matrix& roots = forecast.noise;
    if (run.factor(roots, size, size) < 0) return kImpossible;
    run.combine(roots, 1, analysis.root(), 1.0, nullptr, size, size);
    run.solve(roots, forecast.predictions, size, ensemble.size());
    analysis.set_moves(forecast.predictions, -1.0);
    analysis.shift(ensemble.members, ensemble.members.rows(), ensemble.weights);
    analysis.shift(ensemble.lagged.rows, ensemble.lagged.rows.rows(), ensemble.weights);
    members().update(task, nullptr);
    return log_likelihood;
  }
};

// The paper's Algorithm 4, with perturbed observations. It moves only the slow states, and its
// likelihood is the mean of the members' own.
class PerturbedFilter : public EnsembleKalmanFilter {
 public:
  using EnsembleKalmanFilter::EnsembleKalmanFilter;

 private:
  double analyse(const EnsembleTask& task, Forecast& forecast) override {
    const Kernels& run = kernels();
    Scratch& scratch = scratch_[task.worker];
    EnsembleAnalysis& analysis = scratch.analysis;
    Ensemble& ensemble = task.ensemble;
    const int size = length(task.row.series);
    const int count = ensemble.size();
    scratch.log_densities.assign(count, 0);
    members().update(task, scratch.log_densities.data());

    members().error_covariance(task, forecast.noise);
    if (!std::isfinite(analysis.whiten(task, forecast, count))) return kImpossible;
    run.factor(forecast.noise, size, size);
    scratch.normals.reshape(size, count);
    task.draws.normals(Purpose::kPerturbation, scratch.normals, size, count);
    Matrix& perturbations = forecast.predictions;
    run.multiply(perturbations, transposed(forecast.noise), scratch.normals, {size, count, size});
    run.solve(analysis.root(), perturbations, size, count);
    run.combine(perturbations, 1, analysis.anomalies(), -1.0, nullptr, size, count);
    analysis.set_moves(perturbations, 1.0);
    const Scale& slow = model().slowest();
    analysis.shift(ensemble.members.at(slow.first, 0), slow.size(), ensemble.weights);
    analysis.shift(ensemble.lagged.rows, ensemble.lagged.rows.rows(), ensemble.weights);
    scratch.weights.equalise(count);
    return scratch.weights.reweight(scratch.log_densities.data());
  }
};

}  // namespace

std::unique_ptr<StateFilter> make_ensemble_kalman_filter(const Model& model,
                                                         const FilterSettings& settings,
                                                         int workers) {
  if (settings.kind == FilterKind::kPerturbedEnsembleKalman) {
    return std::make_unique<PerturbedFilter>(model, settings, workers);
  }
  return std::make_unique<SquareRootFilter>(model, settings, workers);
}

}  // namespace nestedsmoother
