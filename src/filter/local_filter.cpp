// A localised ensemble Kalman filter and smoother. The series of a row come one after another, and
// each moves only the states near those that it reads, by a tapered regression (Whitaker and Hamill
// 2002, doi:10.1175/1520-0493(2002)130<1913:EDAWPO>2.0.CO;2). So time and memory grow in proportion
// to the states.
//
// Adaptive inflation gives each state back a share of the spread that the last row took from it
// (Whitaker and Hamill 2012, doi:10.1175/MWR-D-11-00276.1), and learns that share from the
// innovations near it.
#include "filter/ensemble_filter.h"
#include "filter/tapers.h"

namespace nestedsmoother {
namespace {

// Two rows of an ensemble's size, with zeros in their padding. See Regression.
enum Direction { kAnomalies, kMoves, kDirections };

void clear_padding(Matrix& values) {
  const int size = values.columns();
  fill_block(values.at(0, size), 0, values.rows(), padded(size) - size);
}

class LocalFilter : public EnsembleFilter {
 public:
  LocalFilter(const Model& model, const FilterSettings& settings, int workers)
      : EnsembleFilter(model, settings, workers),
        tapers_(model, settings.radius),
        scratch_(workers) {}

  // Under chaos the anomalies of two ensembles part, which over many series drowns a small change.
  bool is_smooth() const override { return false; }

 private:
  struct Scratch {
    Matrix directions;
    Matrix innovations;
    std::vector<double> means;
    std::vector<double> before;  // the states' variances
    std::vector<double> after;
    std::vector<Surprise> surprises;  // near each state
    std::vector<TaperedRow> past;
  };

  void after_losses(Ensemble& ensemble) override { ensemble.weights.equalise(ensemble.size()); }
  bool needs_forecast() const override { return true; }

  // For each state: how far its share lies above the usual one, and the log of the factor that its
  // variance is owed.
  static double* shares(Ensemble& ensemble) { return ensemble.inflations.data(); }
  double* owed(Ensemble& ensemble) const { return shares(ensemble) + model().states(); }
  bool inflates() const { return settings().adaptive_inflation || settings().inflation > 1; }

  void before_steps(const EnsembleTask& task) override {
    if (!inflates()) return;
    Ensemble& ensemble = task.ensemble;
    std::vector<double>& means = scratch_[task.worker].means;
    means.resize(model().states());
    ensemble.mean(means.data(), model().states());
    for (int i = 0; i < model().states(); ++i) {
      const double factor = std::exp(std::exchange(owed(ensemble)[i], 0) / 2);
      const double offset = (1 - factor) * means[i];
      kernels().combine(ensemble.members.at(i, 0), 0, ensemble.members.at(i, 0), factor, &offset, 1,
                        ensemble.size());
    }
    members().keep_in_bounds(task);
  }

  void forecast_signals_of(const EnsembleTask& task, int series, Forecast& forecast) override {
    const std::vector<int>& rows = model().laws[series].signals;
    forecast.predictions.reshape(length(rows), task.ensemble.size());
    forecast.noise.reset(length(rows), length(rows));
    for (int i = 0; i < length(rows); ++i) {
      std::copy_n(members().signals(task)[rows[i]], task.ensemble.size(), forecast.predictions[i]);
    }
  }

  Estimate analyse(const EnsembleTask& task, Forecast& /*forecast*/) override {
    Ensemble& ensemble = task.ensemble;
    Scratch& scratch = scratch_[task.worker];
    const int states = model().states();
    const ConstView sds = members().evaluate_signals(task);
    for (Matrix* values : {&members().signals(task), &ensemble.members, &ensemble.lagged.rows}) {
      clear_padding(*values);
    }
    scratch.directions.reset(kDirections, ensemble.size());
    scratch.innovations.reshape(length(task.row.series), 2);
    scratch.surprises.assign(states, {});
    measure(ensemble, scratch.means, scratch.before);
    Estimate estimate{0, 0, scratch.innovations};
    for (int k = 0; k < length(task.row.series); ++k) {
      const int series = task.row.series[k];
      Surprise surprise;
      double* const innovation = scratch.innovations[k];
      estimate.log_likelihood +=
          model().has_law(series)
              ? take_law(task, series, innovation, surprise)
              : take_additive(task, series, sds[series][0], innovation, surprise);
      if (!std::isfinite(estimate.log_likelihood)) return {};
      estimate.variance += surprise.seen * (1 + surprise.seen / 2) / ensemble.size();
      if (!settings().adaptive_inflation) continue;
      for (const auto [state, weight] : tapers_.states(series)) {
        scratch.surprises[state].seen += weight * surprise.seen;
        scratch.surprises[state].expected += weight * surprise.expected;
      }
    }
    if (inflates()) plan_inflation(ensemble, scratch);
    return estimate;
  }

  void measure(const Ensemble& ensemble, std::vector<double>& means,
               std::vector<double>& variances) const {
    if (!inflates()) return;
    means.resize(model().states());
    variances.resize(model().states());
    ensemble.moments(means.data(), variances.data(), model().states());
  }

  void plan_inflation(Ensemble& ensemble, Scratch& scratch) const {
    constexpr double kRate = 0.02;
    constexpr double kFading = 0.01;     // back to the usual share, at each row
    constexpr double kLargestSlope = 5;  // so that one outlier does little
    // What sampling errors take of the spread falls with the members.
    const double usual = std::min(3.0 / ensemble.size(), 0.8);
    const double most = 2 * std::log(settings().inflation);
    measure(ensemble, scratch.means, scratch.after);
    for (int i = 0; i < model().states(); ++i) {
      if (!(scratch.before[i] > scratch.after[i] && scratch.after[i] > 0)) continue;
      const double taken = std::log(scratch.before[i] / scratch.after[i]);
      double& own = owed(ensemble)[i];
      if (!settings().adaptive_inflation) {
        // A state that the rows hardly correct would only grow.
        own = std::min(own + 4 * taken, most);
        continue;
      }
      const auto [seen, expected] = scratch.surprises[i];
      const double slope = std::min((seen - expected) / std::max(expected, 1.0), kLargestSlope);
      double& excess = shares(ensemble)[i];
      excess = std::clamp((1 - kFading) * excess + kRate * slope, -usual, 1 - usual);
      own += 2 * std::log1p((usual + excess) * std::expm1(taken / 2));
    }
  }

  // These two write the innovation and its variance, and return its log density.
  double take_additive(const EnsembleTask& task, int series, double sd, double* innovation,
                       Surprise& surprise) {
    const int size = task.ensemble.size();
    Matrix& directions = scratch_[task.worker].directions;
    const ConstView signal = members().signals(task).at(series, 0);
    double mean = 0;
    double spread = 0;
    kernels().moments(&mean, &spread, signal, task.ensemble.weights.data(), 1, size);
    spread *= size / (size - 1.0);
    const double variance = spread + sd * sd;
    const double gap = task.row.values[series] - mean;
    innovation[0] = gap;
    innovation[1] = variance;
    if (!(variance > 0)) return kImpossible;
    const double scale = 1 / ((size - 1) * variance);
    const double shrinking = 1 / (1 + sd / std::sqrt(variance));
    for (int j = 0; j < size; ++j) {
      const double anomaly = signal[0][j] - mean;
      directions[kAnomalies][j] = scale * anomaly;
      directions[kMoves][j] = gap - shrinking * anomaly;
    }
    move_members(task, series);
    const double square = gap * gap / variance;
    surprise = {spread / variance * square, spread / variance};
    return -(std::log(variance) + square) / 2 + std::log(normal_density(0));
  }

  double take_law(const EnsembleTask& task, int series, double* innovation, Surprise& surprise) {
    const int size = task.ensemble.size();
    Quadrature& quadrature = fit_gaussian(task, series);
    const LawForecast forecast = quadrature.forecast(task.row, 0.5).front();
    innovation[0] = task.row.values[series] - forecast.mean;
    innovation[1] = forecast.variance;
    quadrature.condition(task.row);
    const double log_likelihood = quadrature.log_densities()[0];
    if (!std::isfinite(log_likelihood)) return kImpossible;
    EnsembleAnalysis& analysis = analysis_of(task);
    analysis.add_surprise(quadrature.shifts(), quadrature.covariance(), 1, surprise);
    analysis.set_moves(quadrature.shifts(), quadrature.covariance());
    Matrix& directions = scratch_[task.worker].directions;
    for (int i = 0; i < quadrature.signals(); ++i) {
      for (int j = 0; j < size; ++j) {
        directions[kAnomalies][j] = analysis.anomalies()[i][j] / (size - 1);
        directions[kMoves][j] = analysis.moves()[i][j];
      }
      move_members(task, series);
    }
    return log_likelihood;
  }

  void move_members(const EnsembleTask& task, int series) {
    Ensemble& ensemble = task.ensemble;
    Scratch& scratch = scratch_[task.worker];
    const auto regress = [&](View rows, const std::vector<TaperedRow>& listed) {
      kernels().regress({rows, listed.data(), length(listed), scratch.directions[kAnomalies],
                         scratch.directions[kMoves], ensemble.size()});
    };
    regress(ensemble.members, tapers_.states(series));
    regress(members().signals(task), tapers_.signals(series));
    LaggedStates& lagged = ensemble.lagged;
    if (!lagged.kept()) return;
    regress(lagged.rows, tapers_.states(series));
    for (int age = 1; age <= lagged.depth(); ++age) {
      scratch.past.clear();
      for (const auto [state, weight] : tapers_.states(series)) {
        const int row = state - lagged.shape.first_state;
        if (row < 0) continue;
        const double share = credible_share(lagged.block(age).at(row, 0), ensemble, scratch);
        if (share > 0) scratch.past.push_back({row, static_cast<float>(weight * share)});
      }
      regress(lagged.block(age), scratch.past);
    }
  }

  // Couplings say nothing of how long a state is remembered. So a past one gets only the part of
  // its regression that chance does not explain, or many later rows would wear its spread away.
  double credible_share(ConstView past, const Ensemble& ensemble, const Scratch& scratch) const {
    constexpr double kSquaredErrors = 4;  // a correlation counts from two standard errors on
    const int size = ensemble.size();
    const double* const anomalies = scratch.directions[kAnomalies];
    double sum = 0;
    double squares = 0;
    double product = 0;
    double own = 0;
    for (int j = 0; j < size; ++j) {
      const double value = past[0][j] - past[0][0];
      sum += value;
      squares += value * value;
      product += value * anomalies[j];
      own += anomalies[j] * anomalies[j];
    }
    const double chance = kSquaredErrors * (squares - sum * sum / size) * own / (size - 1);
    return product * product > chance ? 1 - chance / (product * product) : 0;
  }

  Tapers tapers_;
  PerWorker<Scratch> scratch_;
};

const Listed<FilterKind> kLocalFilter([](FilterKind& kind) {
  kind.name = "local_ensemble_kalman";
  kind.layer = "enkf";
  kind.make = new_filter<LocalFilter>;
  kind.is_local = true;
});

}  // namespace
}  // namespace nestedsmoother
