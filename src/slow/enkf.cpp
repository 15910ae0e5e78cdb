// An ensemble Kalman filter over the slow states.
//
// The corrected filter takes the members' own predictive covariance as its observation noise, and
// moves slow states and fast means together by the square-root update of Whitaker and Hamill
// (2002), doi:10.1175/1520-0493(2002)130<1913:EDAWPO>2.0.CO;2. The printed one is the paper's
// Algorithm 4, with perturbed observations.
#include "math/gaussian.h"
#include "slow/slow_filter.h"

namespace nestedsmoother {
namespace {

class SlowEnkf : public SlowFilter {
 public:
  SlowEnkf(const Model& model, const SlowSettings& settings, int workers)
      : SlowFilter(model, settings, workers), scratch_(workers) {}

 private:
  struct Scratch {
    std::vector<double> offsets;
    std::vector<double> log_densities;
    Weights weights;
    Matrix panel;      // [root of the total covariance | whitened anomalies | whitened innovation]
    Matrix anomalies;  // transposed: a member a row
    Matrix moves;      // whitened innovations, a member a column
    Matrix states;
    Matrix product;
  };

  void after_losses(Ensemble& ensemble) override { ensemble.weights.equalise(ensemble.size()); }

  bool assimilates_forecast() const override { return true; }

  void before_forecast(Ensemble& ensemble, const Worker& worker) override {
    const double inflation = settings().inflation * std::exp(ensemble.log_inflation / 2);
    if (inflation == 1) return;
    std::vector<double>& offsets = scratch_[worker].offsets;
    offsets.resize(model().states());
    ensemble.mean(offsets.data(), model().states());
    for (double& offset : offsets) offset *= 1 - inflation;
    kernels().combine(ensemble.members, 0, ensemble.members, inflation, offsets.data(),
                      model().states(), ensemble.size());
  }

  static void centre(View out, ConstView in, int rows, const Ensemble& ensemble, Scratch& scratch) {
    scratch.offsets.resize(rows);
    kernels().moments(scratch.offsets.data(), nullptr, in, ensemble.weights.data(), rows,
                      ensemble.size());
    for (double& offset : scratch.offsets) offset = -offset;
    kernels().combine(out, 0, in, 1.0, scratch.offsets.data(), rows, ensemble.size());
  }

  // Centres the predictions, then fills and factors the panel. Returns false if that fails.
  static bool whiten(const Analysis& analysis, double divisor, Scratch& scratch) {
    const Kernels& run = kernels();
    const int size = analysis.observation.size();
    const int members = analysis.ensemble.size();
    Matrix& predictions = analysis.forecast.predictions;
    centre(predictions, predictions, size, analysis.ensemble, scratch);
    scratch.anomalies.reshape(members, size);
    run.transpose(scratch.anomalies, predictions, size, members);
    Matrix& panel = scratch.panel;
    panel.reshape(size, padded(size) + members + 1);
    copy_block(panel, analysis.forecast.noise, size, size);
    run.multiply(panel, transposed(scratch.anomalies), scratch.anomalies,
                 {size, size, members, 1 / divisor, Write::kAdd, Part::kUpper});
    copy_block(panel.at(0, padded(size)), predictions, size, members);
    for (int i = 0; i < size; ++i) {
      panel[i][padded(size) + members] = analysis.observation.value(i) + scratch.offsets[i];
    }
    return run.factor(panel, size, panel.columns()) == size;
  }

  // rows += (their anomalies) (whitened anomalies)' moves / divisor, in the cheaper order.
  static void shift(View rows, int count, const Ensemble& ensemble, double divisor,
                    Scratch& scratch) {
    if (count == 0) return;
    const Kernels& run = kernels();
    const int size = scratch.panel.rows();
    const int members = ensemble.size();
    const ConstView whitened = scratch.panel.at(0, padded(size));
    scratch.states.reshape(count, members);
    centre(scratch.states, rows, count, ensemble, scratch);
    if (1.0 * members * (size + count) < 2.0 * size * count) {
      scratch.product.reshape(members, members);
      run.multiply(scratch.product, transposed(whitened), scratch.moves, {members, members, size});
      run.multiply(rows, plain(scratch.states), scratch.product,
                   {count, members, members, 1 / divisor, Write::kAdd});
      return;
    }
    run.transpose(scratch.anomalies, whitened, size, members);
    scratch.product.reshape(count, size);
    run.multiply(scratch.product, plain(scratch.states), scratch.anomalies, {count, size, members});
    run.multiply(rows, plain(scratch.product), scratch.moves,
                 {count, members, size, 1 / divisor, Write::kAdd});
  }

  static ConstView innovation(const Scratch& scratch) {
    return scratch.panel.at(0, scratch.panel.columns() - 1);
  }

  // A small step up the slope of the log-likelihood, which compares the innovation's size along the
  // anomalies with what the anomalies themselves lead one to expect.
  static void adapt_inflation(Ensemble& ensemble, const Scratch& scratch) {
    constexpr double kRate = 0.02;
    constexpr double kLargestSlope = 5;  // so that one outlier does little
    constexpr double kLargestLog = 1.4;  // doubles the anomalies
    const int size = scratch.panel.rows();
    const ConstView whitened = scratch.panel.at(0, padded(size));
    double seen = 0;
    double expected = 0;
    for (int j = 0; j < ensemble.size(); ++j) {
      double along = 0;
      for (int i = 0; i < size; ++i) along += whitened[i][j] * innovation(scratch)[i][0];
      seen += along * along;
      expected += column_square(whitened.at(0, j), size);
    }
    const double slope = (seen - expected) / std::max(expected, ensemble.size() - 1.0);
    ensemble.log_inflation = std::clamp(
        ensemble.log_inflation + kRate * std::min(slope, kLargestSlope), 0.0, kLargestLog);
  }

  double assimilate(const Analysis& analysis, const Worker& worker) override {
    if (settings().fast.as_printed) return assimilate_as_printed(analysis, worker);
    const Kernels& run = kernels();
    Scratch& scratch = scratch_[worker];
    Ensemble& ensemble = analysis.ensemble;
    const int size = analysis.observation.size();
    const int members = ensemble.size();
    if (!whiten(analysis, members - 1, scratch)) return kImpossible;
    if (settings().adaptive_inflation) adapt_inflation(ensemble, scratch);

    Matrix& roots = analysis.forecast.noise;
    if (run.factor(roots, size, size) < 0) return kImpossible;
    run.combine(roots, 1, scratch.panel, 1.0, nullptr, size, size);
    run.solve(roots, analysis.forecast.predictions, size, members);
    scratch.offsets.resize(size);
    copy_block(as_column(scratch.offsets.data()), innovation(scratch), size, 1);
    scratch.moves.reshape(size, members);
    run.combine(scratch.moves, 0, analysis.forecast.predictions, -1.0, scratch.offsets.data(), size,
                members);
    shift(ensemble.members, ensemble.members.rows(), ensemble, members - 1, scratch);
    shift(ensemble.trail.rows, ensemble.trail.rows.rows(), ensemble, members - 1, scratch);
    fast().correct(ensemble, analysis.observation, nullptr, worker);
    return log_peak_density(scratch.panel, size) - 0.5 * column_square(innovation(scratch), size);
  }

  double assimilate_as_printed(const Analysis& analysis, const Worker& worker) {
    const Kernels& run = kernels();
    Scratch& scratch = scratch_[worker];
    Ensemble& ensemble = analysis.ensemble;
    const Observation& observation = analysis.observation;
    const int size = observation.size();
    const int members = ensemble.size();
    scratch.log_densities.resize(members);
    fast().correct(ensemble, observation, scratch.log_densities.data(), worker);

    Matrix& noise = analysis.forecast.noise;
    noise.fill(0);
    model().series_correlation.add_to(noise, observation.deviations->series(), *observation.series);
    if (!whiten(analysis, members, scratch)) return kImpossible;
    run.factor(noise, size, size);
    scratch.product.reshape(size, members);
    analysis.draws.normals(Purpose::kPerturbation, scratch.product, size, members);
    scratch.moves.reshape(size, members);
    run.multiply(scratch.moves, transposed(noise), scratch.product, {size, members, size});
    run.solve(scratch.panel, scratch.moves, size, members);
    copy_block(as_column(scratch.offsets.data()), innovation(scratch), size, 1);
    run.combine(scratch.moves, 1, scratch.panel.at(0, padded(size)), -1.0, scratch.offsets.data(),
                size, members);
    shift(ensemble.members.at(model().fast_size, 0), model().slow_size, ensemble, members, scratch);
    shift(ensemble.trail.rows, ensemble.trail.rows.rows(), ensemble, members, scratch);
    scratch.weights.equalise(members);
    return scratch.weights.reweight(scratch.log_densities.data());
  }

  PerWorker<Scratch> scratch_;
};

}  // namespace

std::unique_ptr<SlowFilter> make_slow_enkf(const Model& model, const SlowSettings& settings,
                                           int workers) {
  return std::make_unique<SlowEnkf>(model, settings, workers);
}

}  // namespace nestedsmoother
