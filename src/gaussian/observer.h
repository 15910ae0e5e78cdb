// What members with a Gaussian about them predict for a row, and their update by the series
// that have additive errors. MomentMatcher takes in the others.
#pragma once

#include <map>
#include <optional>

#include "gaussian/predictor_settings.h"
#include "gaussian/sharp_update.h"
#include "gaussian/sigma_points.h"
#include "observe/additive_errors.h"

namespace nestedsmoother {

// Members, and the centres at which their covariance is linearised: the members themselves in a
// pack, and otherwise one.
struct Observed {
  View members;
  int count;
  ConstView centres;
  int centre_count;
};

// A covariance that has settled gives the same gain at every row, which can be kept and used again.
// The covariance is then left alone.
enum class Gain { kFresh, kKept, kReused };

// Of each series given those before it, with one covariance.
struct Innovations {
  View whitened;   // a member a column
  View variances;  // one column
};

template <typename Algebra>
class Observer {
 public:
  // The Gaussian covers that many leading states, and may be empty.
  Observer(Algebra& algebra, Evaluator& evaluator, int gaussian, Rule rule)
      : algebra_(&algebra),
        evaluator_(&evaluator),
        model_(&evaluator.model()),
        errors_(evaluator),
        gaussian_(gaussian),
        conditioner_(algebra),
        jacobian_(length(model_->signal.pattern), algebra.width()),
        // The other series are only weighed.
        needs_update_(model_->signal.outputs,
                      gaussian == model_->states() ||
                          ((Algebra::kPacked || gaussian > 0) && !errors_.independent())),
        of_laws_(model_->laws.size()) {
    for (const Entry entry : model_->signal.pattern) {
      if (entry.column < gaussian) needs_update_[entry.row] = true;
    }
    // Sigma points would only reproduce a linear signal's exact moments.
    if (rule == Rule::kUnscented && gaussian > 0 && !model_->signal.linear) {
      points_.emplace(
          algebra, SigmaShape{model_->states(), gaussian, gaussian, model_->signal.outputs, false},
          model_->signal.pattern);
    }
  }

  // Writes each member's mean for the signals that the row lists. Returns their covariance about
  // it, additive errors included; of a pack, the lower triangle. It is valid until the next call.
  Panel forecast(View means, const Observed& at, const Matrix* covariance, const Row& row) {
    begin(at, row);
    const int size = length(row.series);
    for (int i = 0; i < size; ++i) std::copy_n(signals_[row.series[i]], at.count, means[i]);
    conditioner_.prepare(size, gaussian_, 0);
    project(selection_->all, at, covariance, row, false);
    if (points_) add_biases(means, size, at.count, 1.0);
    add_errors(*algebra_, conditioner_.variance(), errors_.noise(), row.series);
    return conditioner_.variance();
  }

  // The same with one covariance, linearised, where only each series' own variance is wanted.
  void forecast_each(View means, View variances, const Observed& at, const Matrix& covariance,
                     const Row& row) {
    begin(at, row);
    linearise(selection_->all, at, row);
    selection_->all.map.variances(variances, covariance);
    const ConstView sds = errors_.noise().sds;
    for (int i = 0; i < length(row.series); ++i) {
      std::copy_n(signals_[row.series[i]], at.count, means[i]);
      variances[i][0] += sds[row.series[i]][0] * sds[row.series[i]][0];
    }
  }

  // Conditions the members and their covariance on the row. Adds to their log densities of it,
  // unless those are null. Independent series go in a few at a time, which gives the same result as
  // all at once for less work. It writes their `innovations`, unless those have null data.
  void update(const Observed& at, Matrix* covariance, const Row& row, double* log_densities,
              Gain gain = Gain::kFresh, Innovations innovations = {}) {
    begin(at, row);
    if (log_densities != nullptr) {
      errors_.add_log_densities(log_densities, signals_, at.count, selection_->weighed, row.values);
    }
    const bool in_turns = selection_->turns.size() > 1;
    if (in_turns) shifts_.reset(gaussian_, std::max(at.count, algebra_->width()));
    for (Series& turn : selection_->turns) {
      Conditioner<Algebra>& own = gain == Gain::kReused ? *turn.kept : conditioner_;
      if (gain != Gain::kReused) {
        conditioner_.prepare(length(turn.indices), gaussian_, at.count);
        project(turn, at, covariance, row, true);
      }
      write_residuals(own.residuals(), turn, at.count, row);
      gain == Gain::kReused ? own.whiten() : factor(turn, at.count, *covariance);
      if (log_densities != nullptr) own.add_log_densities(log_densities);
      if (innovations.whitened.data != nullptr) {
        combine(innovations.whitened, 0, own.residuals(), 1, own.given(), at.count);
        for (int i = 0; i < own.given(); ++i)
          innovations.variances[i][0] = square(*own.variance().entry(i, i));
        innovations = {innovations.whitened.at(own.given(), 0),
                       innovations.variances.at(own.given(), 0)};
      }
      if (gaussian_ == 0) continue;
      own.shift(in_turns ? View(shifts_) : at.members, own.residuals(), at.count);
      if (gain == Gain::kReused) continue;
      conditioner_.shrink(*covariance, *covariance, gaussian_);
      sharp_.mend_covariance(*covariance);
      if (gain == Gain::kFresh) continue;
      if (Algebra::kPacked) conditioner_.keep_peaks();
      if (!turn.kept) turn.kept.emplace(*algebra_);
      std::swap(conditioner_, *turn.kept);
    }
    if (in_turns) kernels().combine(at.members, 1, shifts_, 1.0, nullptr, gaussian_, at.count);
  }

  // Must come before regress(), whenever the members have moved. forecast() includes it.
  void evaluate_signals(const Observed& at, const Row& row) {
    signals_.reshape(model_->signal.outputs, at.count);
    evaluator_->evaluate(model_->signal, signals_, at.members, at.count, row.moment());
    has_jacobian_ = false;
  }

  // These two are for a series that has a law.
  bool sees_gaussian(int series) const {
    const std::vector<int>& rows = model_->laws[series].signals;
    return gaussian_ > 0 &&
           std::any_of(rows.begin(), rows.end(), [&](int row) { return needs_update_[row]; });
  }
  // Writes the means of its signals. If they see the Gaussian, the conditioner is factored for
  // them.
  void regress(int series, View means, const Observed& at, const Matrix* covariance,
               const Row& row) {
    const std::vector<int>& rows = model_->laws[series].signals;
    for (int i = 0; i < length(rows); ++i) std::copy_n(signals_[rows[i]], at.count, means[i]);
    if (!sees_gaussian(series)) return;
    if (!of_laws_[series]) of_laws_[series] = make_series(rows);
    conditioner_.prepare(length(rows), gaussian_, 0);
    project(*of_laws_[series], at, covariance, row, true);
    if (points_) add_biases(means, length(rows), at.count, 1.0);
    conditioner_.factor();
  }

  Conditioner<Algebra>& conditioner() { return conditioner_; }
  AdditiveErrors& errors() { return errors_; }

 private:
  // Some series, and the Jacobian of their signals with respect to the Gaussian.
  struct Series {
    std::vector<int> indices;
    typename Algebra::Map map;
    std::uint64_t revision = 0;  // of the parameters that it was filled for
    std::optional<Conditioner<Algebra>> kept = {};
  };
  // How the series of a row are taken in.
  struct Selection {
    Series all;
    std::vector<Series> turns;
    std::vector<int> weighed;  // those that do not see the Gaussian
  };

  Series make_series(std::vector<int> indices) const {
    if (points_ || gaussian_ == 0) return {std::move(indices), {}};
    std::vector<int> row_of(model_->signal.outputs, -1);
    for (int i = 0; i < length(indices); ++i) row_of[indices[i]] = i;
    MapPattern pattern{length(indices), gaussian_, {}};
    for (int k = 0; k < jacobian_.rows(); ++k) {
      const auto [row, column] = model_->signal.pattern[k];
      if (row_of[row] >= 0 && column < gaussian_)
        pattern.terms.push_back({{row_of[row], column}, k});
    }
    return {std::move(indices), algebra_->make_map(pattern)};
  }

  Selection make_selection(const std::vector<int>& series) const {
    Selection selection{make_series(series), {}, {}};
    std::vector<int> updated;
    for (const int index : series) {
      if (index >= model_->series() || model_->has_law(index)) continue;
      (needs_update_[index] ? updated : selection.weighed).push_back(index);
    }
    const int count = length(updated);
    const int at_once = points_ || !errors_.independent() ? count : algebra_->series_at_once();
    for (int first = 0; first < count; first += at_once) {
      selection.turns.push_back(make_series(
          {updated.begin() + first, updated.begin() + std::min(first + at_once, count)}));
    }
    return selection;
  }

  void begin(const Observed& at, const Row& row) {
    // Data with gaps has a few patterns, which a replay meets again and again.
    constexpr std::size_t kMostSelections = 64;
    if (selection_ == nullptr || selection_->all.indices != row.series) {
      if (selections_.size() == kMostSelections) selections_.clear();
      auto found = selections_.find(row.series);
      if (found == selections_.end()) {
        found = selections_.emplace(row.series, make_selection(row.series)).first;
      }
      selection_ = &found->second;
    }
    errors_.prepare(row.moment());
    evaluate_signals(at, row);
  }

  void factor(const Series& turn, int count, const Matrix& covariance) {
    sharp_.prepare(conditioner_, covariance, gaussian_, errors_.noise(), turn.indices, count);
    add_errors(*algebra_, conditioner_.variance(), errors_.noise(), turn.indices);
    conditioner_.factor();
    sharp_.mend_factors(conditioner_);
  }

  // From the means as the turns so far have left them.
  void write_residuals(View residuals, const Series& turn, int count, const Row& row) {
    const int size = length(turn.indices);
    for (int i = 0; i < size; ++i) {
      const int series = turn.indices[i];
      kernels().combine(residuals.at(i, 0), 0, signals_.at(series, 0), -1.0, row.values + series, 1,
                        count);
    }
    if (points_) add_biases(residuals, size, count, -1.0);
    if (gaussian_ > 0 && &turn != selection_->turns.data()) {
      algebra_->subtract_mapped(residuals, turn.map, shifts_, count);
    }
  }

  // Fills the conditioner with the variance of these series' signals, and their covariance with the
  // Gaussian.
  void project(Series& series, const Observed& at, const Matrix* covariance, const Row& row,
               bool wants_cross) {
    if (gaussian_ == 0) {
      const int size = length(series.indices);
      for (int j = 0; j < size; ++j)
        fill_block(conditioner_.variance().column(j), 0, size, algebra_->width());
      return;
    }
    if (points_) return project_points(series.indices, at, *covariance, row);
    linearise(series, at, row);
    algebra_->project(conditioner_.variance(), conditioner_.cross(), series.map, *covariance,
                      wants_cross);
  }

  void linearise(Series& series, const Observed& at, const Row& row) {
    if (model_->signal.steady && series.revision == evaluator_->revision()) return;
    if (!has_jacobian_) {
      // One that is kept must also serve a later call with more centres.
      const int lanes = model_->signal.steady ? algebra_->width() : at.centre_count;
      evaluator_->differentiate(model_->signal, jacobian_, at.centres, lanes, row.moment());
    }
    has_jacobian_ = true;
    series.map.fill(0, jacobian_, 1.0);
    series.revision = evaluator_->revision();
  }

  void project_points(const std::vector<int>& series, const Observed& at, const Matrix& covariance,
                      const Row& row) {
    const int size = length(series);
    points_->factor(covariance);
    points_->transform(
        at.centres, at.centre_count, size, 1.0, [&](View out, ConstView points, int columns) {
          at_points_.reshape(model_->signal.outputs, columns);
          evaluator_->evaluate(model_->signal, at_points_, points, columns, row.moment());
          for (int i = 0; i < size; ++i) std::copy_n(at_points_[series[i]], columns, out[i]);
        });
    points_->covariance(joint_);
    algebra_->take_lower(conditioner_.variance(), joint_, {0, 0, size, size});
    algebra_->take(conditioner_.cross(), joint_, {points_->first_variable(), 0, gaussian_, size});
  }

  void add_biases(View out, int size, int count, double sign) const {
    const ConstView bias = points_->bias();
    for (int i = 0; i < size; ++i) {
      for (int j = 0; j < count; ++j) out[i][j] += sign * bias[i][Algebra::kPacked ? j : 0];
    }
  }

  Algebra* algebra_;
  Evaluator* evaluator_;
  const Model* model_;
  AdditiveErrors errors_;
  int gaussian_;
  Conditioner<Algebra> conditioner_;
  SharpUpdate<Algebra> sharp_;
  std::optional<SigmaPoints<Algebra>> points_;
  Matrix jacobian_;
  bool has_jacobian_ = false;  // for the present call
  std::vector<bool> needs_update_;
  std::vector<std::optional<Series>> of_laws_;  // the signals of each
  std::map<std::vector<int>, Selection> selections_;
  Selection* selection_ = nullptr;
  Matrix signals_;
  Matrix at_points_;
  Matrix joint_;
  Matrix shifts_;  // of the means, by the turns so far
};

}  // namespace nestedsmoother
