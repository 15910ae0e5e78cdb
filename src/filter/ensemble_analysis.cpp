#include "filter/ensemble_analysis.h"

namespace nestedsmoother {

void EnsembleAnalysis::centre(View out, ConstView in, int rows, const Weights& weights) {
  offsets_.resize(rows);
  kernels().moments(offsets_.data(), nullptr, in, weights.data(), rows, members_);
  for (double& offset : offsets_) offset = -offset;
  kernels().combine(out, 0, in, 1.0, offsets_.data(), rows, members_);
}

void EnsembleAnalysis::prepare(const Ensemble& ensemble, Forecast& forecast, double divisor) {
  series_ = forecast.predictions.rows();
  members_ = ensemble.size();
  divisor_ = divisor;
  centre(forecast.predictions, forecast.predictions, series_, ensemble.weights);
  transposed_.reshape(members_, series_);
  kernels().transpose(transposed_, forecast.predictions, series_, members_);
  conditioner_.prepare(series_, 0, members_ + 1);
  const View variance = OneCovariance::stored(conditioner_.variance());
  copy_block(variance, forecast.noise, series_, series_);
  kernels().multiply(variance, transposed(transposed_), transposed_,
                     {series_, series_, members_, 1 / divisor, Write::kAdd, Part::kUpper});
  copy_block(conditioner_.residuals(), forecast.predictions, series_, members_);
}

double EnsembleAnalysis::whiten(const EnsembleTask& task, Forecast& forecast, double divisor) {
  prepare(task.ensemble, forecast, divisor);
  for (int i = 0; i < series_; ++i) {
    conditioner_.residuals()[i][members_] = task.row.values[task.row.series[i]] - mean(i);
  }
  conditioner_.factor();
  return conditioner_.log_density(members_);
}

void EnsembleAnalysis::set_moves(ConstView departures, double sign) {
  offsets_.resize(series_);
  copy_block(as_column(offsets_.data()), innovation(), series_, 1);
  moves_.reshape(series_, members_);
  kernels().combine(moves_, 0, departures, sign, offsets_.data(), series_, members_);
}

double EnsembleAnalysis::share(int series) const {
  return std::min(column_square(as_column(anomalies()[series]), members_) / divisor_, 1.0);
}

void EnsembleAnalysis::add_surprise(ConstView means, ConstView covariance, double scale,
                                    Surprise& surprise) const {
  for (int i = 0; i < series_; ++i) {
    const double squares = scale * share(i);
    surprise.seen += squares * means[i][0] * means[i][0];
    surprise.expected += squares * (1 - covariance[signal_entry(i, i)][0]);
  }
}

void EnsembleAnalysis::set_moves(ConstView means, ConstView covariance) {
  std::array<double, kMostSignals> shares{};
  for (int i = 0; i < series_; ++i) shares[i] = share(i);
  const SignalMatrix change = change_of_signals(covariance, series_, shares);
  moves_.reshape(series_, members_);
  for (int i = 0; i < series_; ++i) {
    std::fill_n(moves_[i], members_, means[i][0]);
    for (int k = 0; k <= i; ++k) {
      combine(moves_.at(i, 0), 1, anomalies().at(k, 0), change[signal_entry(i, k)], 1, members_);
    }
  }
}

void EnsembleAnalysis::shift(View rows, int count, const Weights& weights) {
  if (count == 0) return;
  const Kernels& run = kernels();
  states_.reshape(count, members_);
  centre(states_, rows, count, weights);
  if (1.0 * members_ * (series_ + count) < 2.0 * series_ * count) {
    product_.reshape(members_, members_);
    run.multiply(product_, transposed(anomalies()), moves_, {members_, members_, series_});
    run.multiply(rows, plain(states_), product_,
                 {count, members_, members_, 1 / divisor_, Write::kAdd});
    return;
  }
  run.transpose(transposed_, anomalies(), series_, members_);
  product_.reshape(count, series_);
  run.multiply(product_, plain(states_), transposed_, {count, series_, members_});
  run.multiply(rows, plain(product_), moves_,
               {count, members_, series_, 1 / divisor_, Write::kAdd});
}

}  // namespace nestedsmoother
