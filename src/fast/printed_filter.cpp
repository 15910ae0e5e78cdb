// The EKF and the UKF as the paper prints them (Algorithms 3 and 5): the slow draw does not inform
// the fast Gaussian, and the weight plugs points into the observation and transition densities.
// The EKF is the case of a single point.
#include "fast/fast_filter.h"
#include "fast/propagator.h"
#include "math/gaussian.h"

namespace nestedsmoother {
namespace {

class PrintedFilter : public FastFilter {
 public:
  PrintedFilter(const Model& model, const FastSettings& settings, int workers)
      : FastFilter(model, settings, workers),
        pairs_(settings.kind == FastKind::kUkf ? model.fast_size : 0),
        points_(2 * pairs_ + 1),
        point_weights_(points_, 0.5 / (pairs_ + 1)),
        ones_(kLanes, 1.0),
        scratch_(workers, model, settings.kind) {
    point_weights_[0] = 1.0 / (pairs_ + 1);
  }

  void advance(Ensemble& ensemble, const SlowStep& step, const Worker& worker) override {
    Scratch& scratch = scratch_[worker];
    scratch.propagator->average_offsets_into(scratch.offsets);
    scratch.normals.reshape(model().slow_size, ensemble.size());
    step.draws.normals(Purpose::kSlowNoise, scratch.normals, model().slow_size, ensemble.size());
    if (ensemble.covariances.shared()) {
      ensemble.mean(scratch.centre.data(), model().states());
      predict(ensemble.covariances, 0, as_column(scratch.centre.data()), step, scratch);
    }
    for (int j = 0; j < ensemble.size(); ++j) {
      worker.stop_if_cancelled();
      const View member = ensemble.members.at(0, j);
      if (!ensemble.covariances.shared()) predict(ensemble.covariances, j, member, step, scratch);
      advance_fast_mean(member, step, scratch);
      draw_slow(member, scratch.normals.at(0, j), step, scratch);
    }
  }

  void correct(Ensemble& ensemble, const Observation& observation, double* log_densities,
               const Worker& worker) override {
    Scratch& scratch = scratch_[worker];
    Matrix& noise = scratch.noise_factor;
    noise.reset(observation.size(), observation.size());
    model().series_correlation.add_to(noise, observation.deviations->series(), *observation.series);
    kernels().factor(noise, noise.rows(), noise.rows());
    for (int j = 0; j < ensemble.size(); ++j) {
      if (pairs_ > 0 && j < ensemble.covariances.count()) spread(ensemble.covariances, j, scratch);
      log_densities[j] = weigh(ensemble.members.at(0, j), observation, scratch);
    }
    FastFilter::correct(ensemble, observation, nullptr, worker);
  }

 private:
  struct Scratch {
    Scratch(const Model& model, FastKind kind)
        : propagator((kind == FastKind::kUkf ? make_ukf : make_ekf)(model, model.fast_size)),
          solver(model),
          centre(model.states()),
          member(model.states(), 1) {}
    std::unique_ptr<Propagator> propagator;
    Solver solver;
    std::vector<double> centre;
    std::vector<double> densities;
    Weights mixture;
    Matrix member;
    Matrix normals;
    Matrix offsets;
    Matrix points;
    Matrix values;
    Matrix residuals;
    Matrix covariance;
    Matrix noise_factor;
  };

  // The log transition density at each point, kept from the slow draw until the observation.
  int own_rows() const override { return points_; }

  void predict(Covariances& covariances, int member, ConstView centre, const SlowStep& step,
               Scratch& scratch) const {
    covariances.read(member, scratch.covariance);
    covariances.write(member, scratch.propagator->propagate(centre, scratch.covariance, step));
  }

  void advance_fast_mean(View member, const SlowStep& step, Scratch& scratch) const {
    copy_block(scratch.member, member, model().states(), 1);
    const std::vector<double>& corrections = scratch.propagator->corrections();
    scratch.solver.advance_fast(scratch.member, 1, step, [&](int substep) {
      if (corrections.empty()) return Forcing{};
      return Forcing{{ones_.data(), 0}, corrections.data() + substep * model().fast_size};
    });
    copy_block(member, scratch.member, model().fast_size, 1);
  }

  void spread(const Covariances& covariances, int member, Scratch& scratch) const {
    covariances.read(member, scratch.offsets);
    kernels().factor(scratch.offsets, pairs_, pairs_);
    kernels().combine(scratch.offsets, 0, scratch.offsets, std::sqrt(pairs_ + 1.0), nullptr, pairs_,
                      pairs_);
  }

  // The equation at the centre, then at the centre plus and minus each offset.
  void evaluate_points(Equation equation, const States& centre, const Conditions& conditions,
                       Scratch& scratch) const {
    const int fast = model().fast_size;
    scratch.points.reshape(model().states(), points_);
    for (int i = 0; i < model().states(); ++i) {
      double* const row = scratch.points[i];
      std::fill_n(row, points_, i < fast ? centre.fast[i][0] : centre.slow[i - fast][0]);
      for (int k = 0; k < pairs_ && i < fast; ++k) {
        row[1 + k] += scratch.offsets[k][i];
        row[1 + pairs_ + k] -= scratch.offsets[k][i];
      }
    }
    scratch.values.reshape(model().outputs(equation), points_);
    model().evaluate(equation, scratch.values, model().split(scratch.points, points_), conditions);
  }

  void draw_slow(View member, ConstView normals, const SlowStep& step, Scratch& scratch) const {
    const int slow = model().slow_size;
    evaluate_points(kSlowDrift, scratch.solver.averaged(member, 1), step.conditions, scratch);
    Matrix& moves = scratch.values;
    double* const mean = scratch.centre.data();
    kernels().combine(moves, 0, moves, step.length, nullptr, slow, points_);
    kernels().moments(mean, nullptr, moves, point_weights_.data(), slow, points_);
    Matrix& noise = scratch.noise_factor;
    noise.reset(slow, slow);
    model().slow_correlation.add_to(noise, step.deviations->slow(), slow, step.length);
    Matrix& root = scratch.covariance;
    root = noise;
    for (int a = 0; a < slow; ++a) {
      for (int b = a; b < slow; ++b) {
        for (int k = 0; k < points_; ++k) {
          root[a][b] += point_weights_[k] * (moves[a][k] - mean[a]) * (moves[b][k] - mean[b]);
        }
      }
    }
    kernels().factor(root, slow, slow);
    kernels().factor(noise, slow, slow);
    for (int i = 0; i < slow; ++i) {
      double move = mean[i];
      for (int k = 0; k <= i; ++k) move += root[k][i] * normals[k][0];
      member[model().fast_size + i][0] += move;
      for (int k = 0; k < points_; ++k) moves[i][k] = move - moves[i][k];
    }
    for (int k = 0; k < points_; ++k) member[model().states() + k][0] = 0;
    add_log_densities(member.at(model().states(), 0), moves, noise);
  }

  void add_log_densities(View column, Matrix& residuals, const Matrix& upper) const {
    kernels().solve(upper, residuals, upper.rows(), points_);
    const double peak = log_peak_density(upper, upper.rows());
    for (int k = 0; k < points_; ++k) {
      column[k][0] += peak - 0.5 * column_square(residuals.at(0, k), upper.rows());
    }
  }

  double weigh(View member, const Observation& observation, Scratch& scratch) const {
    evaluate_points(kObserve, model().split(member, 1), observation.conditions, scratch);
    scratch.residuals.reshape(observation.size(), points_);
    for (int i = 0; i < observation.size(); ++i) {
      const double* const signal = scratch.values[(*observation.series)[i]];
      for (int k = 0; k < points_; ++k) scratch.residuals[i][k] = observation.value(i) - signal[k];
    }
    scratch.densities.resize(points_);
    for (int k = 0; k < points_; ++k) {
      double& transition = member[model().states() + k][0];
      scratch.densities[k] = transition + std::log(point_weights_[k] * points_);
      transition = 0;
    }
    add_log_densities(as_column(scratch.densities.data()), scratch.residuals, scratch.noise_factor);
    scratch.mixture.equalise(points_);
    return scratch.mixture.reweight(scratch.densities.data());
  }

  int pairs_;
  int points_;
  std::vector<double> point_weights_;
  std::vector<double> ones_;
  PerWorker<Scratch> scratch_;
};

}  // namespace

std::unique_ptr<FastFilter> make_printed_filter(const Model& model, const FastSettings& settings,
                                                int workers) {
  return std::make_unique<PrintedFilter>(model, settings, workers);
}

}  // namespace nestedsmoother
