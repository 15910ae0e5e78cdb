#include "guide/sites.h"

namespace nestedsmoother {
namespace {

// A sharper site, beside the variance of its signal, would lose the rest to rounding.
constexpr double kLeastVarianceShare = 1e-11;

}  // namespace

void RowErrors::read(const Row& row, Evaluator& evaluator) {
  series.clear();
  std::copy_if(row.series.begin(), row.series.end(), std::back_inserter(series),
               [&](int own) { return !evaluator.model().has_law(own); });
  sds.reshape(length(series));
  evaluator.update_sds(row.moment());
  for (int k = 0; k < length(series); ++k) sds[k] = lanes_at(evaluator.errors().sds[series[k]]);
}

void whiten(LaneMatrix& values, const LaneMatrix& inverse_sds, const Matrix* correlation_root) {
  for (int i = 0; i < values.rows(); ++i) {
    for (int j = 0; j < values.columns(); ++j) {
      values(i, j) *= inverse_sds[i];
      if (correlation_root == nullptr) continue;
      for (int k = 0; k < i; ++k) values(i, j) -= (*correlation_root)[k][i] * values(k, j);
      values(i, j) /= (*correlation_root)[i][i];
    }
  }
}

void prepare_law(Quadrature& quadrature, int series, const std::vector<int>& rows,
                 const Belief& signals, Belief& own, LaneRoot& root) {
  const int count = length(rows);
  own.mean.reshape(count);
  own.covariance.reshape(count, count);
  for (int k = 0; k < count; ++k) {
    own.mean[k] = signals.mean[rows[k]];
    for (int l = 0; l < count; ++l) own.covariance(k, l) = signals.covariance(rows[k], rows[l]);
  }
  own.factor(root);
  quadrature.prepare(series, kLanes, kLanes);
  for (int k = 0; k < count; ++k) {
    lanes_at(quadrature.means()[k]) = own.mean[k];
    for (int l = 0; l <= k; ++l) lanes_at(quadrature.root(k, l)) = root.lower(k, l);
  }
}

void SiteFinder::find(Potential& site, RowErrors& errors, const Row& row, const Belief& about,
                      const Belief& cavity, const LaneMatrix* last_bends) {
  spread_.cover(about, *model_);
  spread_.place(points_, 0, *model_);
  values_.reshape(model_->signal.outputs, points_.columns());
  evaluator_->evaluate(model_->signal, values_, points_, points_.columns(), row.moment());
  signals_.fit(values_, spread_, 0);
  signals_.carry(predicted_, cavity, spread_, directions_);
  site.flatten(spread_.centre);
  errors.read(row, *evaluator_);
  soften_exact_series(errors, last_bends);
  if (!errors.series.empty()) add_errors(site, errors, row);
  for (const int series : errors.series) look_for_fold(series);
  for (const int series : row.series) {
    if (!model_->has_law(series)) continue;
    add_law(site, series, row);
    for (const int signal : model_->laws[series].signals) look_for_fold(signal);
  }
}

void SiteFinder::look_for_fold(int signal) {
  if (model_->signal.linear) return;
  const double* const values = values_[signal];
  for (int k = 0; k < model_->states(); ++k) {
    const Lanes above = lanes_at(values + pair_column(k, 0)) - lanes_at(values);
    const Lanes below = lanes_at(values + pair_column(k, 1)) - lanes_at(values);
    has_folded = has_folded || above * below > 0.1 * predicted_.covariance(signal, signal) + 1e-200;
  }
}

// No draw meets an exact value, so that gets an error after all. It is as small as the members can
// be steered to, and at most a hundredth of the innovation.
void SiteFinder::soften_exact_series(RowErrors& errors, const LaneMatrix* last_bends) const {
  constexpr double kMostVarianceShare = 1e-4;
  for (int k = 0; k < length(errors.series); ++k) {
    const int series = errors.series[k];
    if ((errors.sds[k] > 0).all() || model_->is_counted(series)) continue;
    Lanes missed = signals_.bends[series];
    for (int i = 0; last_bends != nullptr && i < last_bends->rows(); ++i) {
      missed += signals_.slopes(series, i).square() * (*last_bends)[i];
    }
    const Lanes& variance = predicted_.covariance(series, series);
    missed = missed.min(kMostVarianceShare * variance).max(10 * kLeastVarianceShare * variance);
    errors.sds[k] = (errors.sds[k] > 0).select(errors.sds[k], missed.sqrt());
  }
}

void SiteFinder::add_errors(Potential& site, const RowErrors& errors, const Row& row) {
  const int count = length(errors.series);
  directions_.reshape(count, site.size());
  offsets_.reshape(count);
  inverse_sds_.reshape(count);
  for (int k = 0; k < count; ++k) {
    const int series = errors.series[k];
    for (int i = 0; i < site.size(); ++i) directions_(k, i) = signals_.slopes(series, i);
    offsets_[k] = row.values[series] - signals_.mean[series];
    const Lanes least = kLeastVarianceShare * predicted_.covariance(series, series) +
                        (model_->is_counted(series) ? square(kCountedSd) : 1e-200);
    inverse_sds_[k] = (errors.sds[k].square() + signals_.bends[series]).max(least).rsqrt();
  }
  const Matrix* const correlation_root = errors_.correlation_root(errors.series);
  whiten(directions_, inverse_sds_, correlation_root);
  whiten(offsets_, inverse_sds_, correlation_root);
  for (int k = 0; k < count; ++k) site.add_site(directions_, k, offsets_[k], Lanes::Ones());
}

void SiteFinder::add_law(Potential& site, int series, const Row& row) {
  const std::vector<int>& rows = model_->laws[series].signals;
  const int count = length(rows);
  prepare_law(quadrature_, series, rows, predicted_, own_, root_);
  directions_.reshape(count, site.size());
  offsets_.reshape(count);
  for (int k = 0; k < count; ++k) {
    for (int i = 0; i < site.size(); ++i) directions_(k, i) = signals_.slopes(rows[k], i);
    offsets_[k] = signals_.mean[rows[k]] - own_.mean[k];
  }
  root_.solve(directions_);
  root_.solve(offsets_);
  quadrature_.condition(row);
  for (int k = 0; k < count; ++k) {
    // A law that widens the Gaussian, as an outlier does, only shifts the guide.
    const Lanes variance = lanes_at(quadrature_.covariance()[signal_entry(k, k)]);
    const Lanes precision = variance.max(kLeastVarianceShare).min(1).inverse();
    const Lanes pull = lanes_at(quadrature_.shifts()[k]) * precision;
    const Lanes sharpness = precision - 1;
    const Lanes bend = signals_.bends[rows[k]] * root_.inverse_pivots[k].square();
    const Lanes kept = (1 + sharpness * bend).inverse();
    site.add_site(directions_, k, kept * (pull - sharpness * offsets_[k]), kept * sharpness);
  }
}

}  // namespace nestedsmoother
