// Ensemble Kalman filters over the slow states.
#include <numeric>

#include "filter/ensemble_filter.h"
#include "filter/inflater.h"

namespace nestedsmoother {
namespace {

class EnsembleKalmanFilter : public EnsembleFilter {
 public:
  EnsembleKalmanFilter(const Model& model, const FilterSettings& settings, int workers)
      : EnsembleFilter(model, settings, workers), scratch_(workers) {}

 protected:
  struct Scratch {
    PaddedVector log_densities;
    Weights weights;
    Matrix normals;
    std::vector<int> order;
    Inflater inflater;
    Forecast signals;
  };

  PerWorker<Scratch> scratch_;

 private:
  void after_losses(Ensemble& ensemble) override { ensemble.weights.equalise(ensemble.size()); }
  bool needs_forecast() const override { return true; }

  void before_forecast(const EnsembleTask& task) override {
    Ensemble& ensemble = task.ensemble;
    const double inflation = settings().inflation * std::exp(ensemble.inflations[0] / 2);
    if (inflation == 1) return;
    Scratch& scratch = scratch_[task.worker];
    members().forecast(task, scratch.signals);
    scratch.inflater.inflate(ensemble, model().states(), scratch.signals.predictions, inflation);
  }
};

// It takes the members' own predictive covariance as its observation noise, and moves slow states
// and fast means together by the square-root update of Whitaker and Hamill (2002),
// doi:10.1175/1520-0493(2002)130<1913:EDAWPO>2.0.CO;2. Series that have a law follow one at a time,
// as in the serial filter of Anderson (2003), doi:10.1175/1520-0493(2003)131<0634:ALLSFF>2.0.CO;2.
class SquareRootFilter : public EnsembleKalmanFilter {
 public:
  using EnsembleKalmanFilter::EnsembleKalmanFilter;

 private:
  // A small step up the slope of the log-likelihood.
  static void adapt_inflation(Ensemble& ensemble, const Surprise& surprise) {
    constexpr double kRate = 0.02;
    constexpr double kLargestSlope = 5;  // so that one outlier does little
    constexpr double kLargestLog = 1.4;  // doubles the anomalies
    const double slope =
        (surprise.seen - surprise.expected) / std::max(surprise.expected, ensemble.size() - 1.0);
    ensemble.inflations[0] = std::clamp(
        ensemble.inflations[0] + kRate * std::min(slope, kLargestSlope), 0.0, kLargestLog);
  }

  Estimate analyse(const EnsembleTask& task, Forecast& forecast) override {
    Surprise surprise;
    const EnsembleTask additive = additive_part(task);
    double total = additive.row.series.empty() ? 0 : take_additive(additive, forecast, surprise);
    for (const int series : task.row.series) {
      if (model().has_law(series) && std::isfinite(total))
        total += take_law(task, series, surprise);
    }
    if (!std::isfinite(total)) return {};
    if (settings().adaptive_inflation) adapt_inflation(task.ensemble, surprise);
    // A smaller ensemble has no room for outliers.
    constexpr int kFewestRotated = 48;
    const bool may_rotate = members().gaussian() == 0 && task.ensemble.size() >= kFewestRotated;
    if (settings().adaptive_inflation && may_rotate) rotate(task);
    // From the sampling errors of the members' mean and of their covariance.
    const double square = surprise.seen / (task.ensemble.size() - 1);
    return {total, square * (1 + square / 2) / task.ensemble.size()};
  }

  // Under strong nonlinearity, a square-root update leaves the spread to a few outliers. A random
  // rotation that keeps the mean and the covariance shares it out again (Sakov and Oke 2008,
  // doi:10.1175/2007MWR2021.1). Here members are put in fours by chance, and reflected in their
  // mean.
  void rotate(const EnsembleTask& task) {
    constexpr int kRounds = 3;
    Ensemble& ensemble = task.ensemble;
    std::vector<int>& order = scratch_[task.worker].order;
    order.resize(ensemble.size());
    std::iota(order.begin(), order.end(), 0);
    Matrix& normals = scratch_[task.worker].normals;
    normals.reshape(kRounds, ensemble.size());
    task.draws.normals(Purpose::kPerturbation, normals, kRounds, ensemble.size());
    for (int round = 0; round < kRounds; ++round) {
      // The low digits of a normal draw are uniform.
      for (int j = 1; j < ensemble.size(); ++j) {
        std::swap(
            order[j],
            order[static_cast<std::uint32_t>(std::abs(normals[round][j]) * 0x1p24) % (j + 1)]);
      }
      for (Matrix* each : {&ensemble.members, &ensemble.lagged.rows}) {
        for (int i = 0; i < each->rows(); ++i) {
          double* const row = (*each)[i];
          for (int j = 0; j + 3 < ensemble.size(); j += 4) {
            const double half =
                ((row[order[j]] + row[order[j + 1]]) + (row[order[j + 2]] + row[order[j + 3]])) / 2;
            for (int k = j; k < j + 4; ++k) row[order[k]] = half - row[order[k]];
          }
        }
      }
    }
  }

  void move_members(const EnsembleTask& task) {
    Ensemble& ensemble = task.ensemble;
    analysis_of(task).shift(ensemble.members, ensemble.members.rows(), ensemble.weights);
    analysis_of(task).shift(ensemble.lagged.rows, ensemble.lagged.rows.rows(), ensemble.weights);
    members().update(task, nullptr);
  }

  double take_law(const EnsembleTask& task, int series, Surprise& surprise) {
    Quadrature& quadrature = fit_gaussian(task, series);
    quadrature.condition(task.row);
    const double log_likelihood = quadrature.log_densities()[0];
    if (!std::isfinite(log_likelihood)) return kImpossible;
    EnsembleAnalysis& analysis = analysis_of(task);
    analysis.add_surprise(quadrature.shifts(), quadrature.covariance(), task.ensemble.size() - 1,
                          surprise);
    analysis.set_moves(quadrature.shifts(), quadrature.covariance());
    move_members(narrowed(task, {series}));
    return log_likelihood;
  }

  double take_additive(const EnsembleTask& task, Forecast& forecast, Surprise& surprise) {
    const Kernels& run = kernels();
    EnsembleAnalysis& analysis = analysis_of(task);
    Ensemble& ensemble = task.ensemble;
    const int size = length(task.row.series);
    const double log_likelihood = analysis.whiten(task, forecast, ensemble.size() - 1);
    if (!std::isfinite(log_likelihood)) return kImpossible;
    const ConstView whitened = analysis.anomalies();
    for (int j = 0; j < ensemble.size(); ++j) {
      double along = 0;
      for (int i = 0; i < size; ++i) along += whitened[i][j] * analysis.innovation()[i][0];
      surprise.seen += along * along;
      surprise.expected += column_square(whitened.at(0, j), size);
    }

    Matrix& roots = forecast.noise;
    if (run.factor(roots, size, size) < 0) return kImpossible;
    run.combine(roots, 1, analysis.root(), 1.0, nullptr, size, size);
    run.solve(roots, forecast.predictions, size, ensemble.size());
    analysis.set_moves(forecast.predictions, -1.0);
    move_members(task);
    return log_likelihood;
  }
};

// The paper's Algorithm 4, with perturbed observations. It moves only the slow states, and its
// likelihood is the mean of the members' own.
class PerturbedFilter : public EnsembleKalmanFilter {
 public:
  using EnsembleKalmanFilter::EnsembleKalmanFilter;

 private:
  Estimate analyse(const EnsembleTask& task, Forecast& forecast) override {
    const Kernels& run = kernels();
    Scratch& scratch = scratch_[task.worker];
    EnsembleAnalysis& analysis = analysis_of(task);
    Ensemble& ensemble = task.ensemble;
    const int size = length(task.row.series);
    const int count = ensemble.size();
    scratch.log_densities.assign(count, 0);
    members().update(task, scratch.log_densities.data());

    members().error_covariance(task, forecast.noise);
    if (!std::isfinite(analysis.whiten(task, forecast, count))) return {};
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
    const double log_mean = scratch.weights.reweight(scratch.log_densities.data());
    return {log_mean, 1 / scratch.weights.effective_size() - 1.0 / count};
  }
};

const Listed<FilterKind> kSquareRootFilter([](FilterKind& kind) {
  kind.name = "ensemble_kalman";
  kind.layer = "enkf";
  kind.make = new_filter<SquareRootFilter>;
});

const Listed<FilterKind> kPerturbedFilter([](FilterKind& kind) {
  kind.name = "perturbed_ensemble_kalman";
  kind.layer = "enkf";
  kind.make = new_filter<PerturbedFilter>;
});

}  // namespace
}  // namespace nestedsmoother
