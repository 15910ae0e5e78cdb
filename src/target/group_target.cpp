#include "target/group_target.h"

namespace nestedsmoother {
namespace {

// What integrating the effects may add to the variance of the log-likelihood of all the groups. The
// sampler stays exact under such noise, but slows down as it nears one.
constexpr double kTotalVariance = 0.3;
constexpr int kMostLanes = 384;

}  // namespace

GroupTarget::GroupTarget(const Model& model, const FilterSettings& settings,
                         std::vector<Table> tables, int workers, PartsDispatch dispatch)
    : tables_(std::move(tables)),
      resamples_(settings.resamples()),
      is_noisy_(resamples_ || settings.correction),
      effects_(length(model.varying_laws)),
      steps_together_(settings.steps_together),
      widest_(steps_together_ ? settings.particles : kMostLanes),
      integrators_(workers, &model, settings, workers),
      dispatch_(std::move(dispatch)) {}

void GroupTarget::set_rows(const std::vector<int>& before, const std::vector<int>& after) {
  parts_.clear();
  const auto add = [&](const std::vector<int>& rows, bool grows) {
    for (int group = 0; group < length(rows); ++group) {
      if (rows[group] > 0 && grows == (after[group] > before[group])) {
        parts_.push_back({group, rows[group]});
      }
    }
    return length(parts_);
  };
  first_growing_ = add(before, false);
  first_grown_ = add(before, true);
  add(after, true);
}

void GroupTarget::use_all_rows() {
  std::vector<int> rows;
  for (const Table& table : tables_) rows.push_back(table.rows);
  set_rows(rows, rows);
}

void GroupTarget::evaluate(const Matrix& candidates, const Draws& draws, LogLikelihoods& out,
                           const Worker& worker) {
  add_up(0, candidates, draws, out, worker);
}

void GroupTarget::evaluate_newest(const Matrix& parameters, const Draws& draws, LogLikelihoods& out,
                                  const Worker& worker) {
  add_up(first_growing_, parameters, draws, out, worker);
}

void GroupTarget::add_up(int first_part, const Matrix& parameters, const Draws& draws,
                         LogLikelihoods& out, const Worker& worker) {
  const std::vector<GroupRows> parts(parts_.begin() + first_part, parts_.end());
  Matrix values(length(parts), parameters.columns());
  const int groups = length(parts_) - (first_grown_ - first_growing_);
  const PartsRequest request{parts, parameters, draws, groups, values};
  const auto here = [&] { evaluate_parts(request, worker); };
  dispatch_ ? dispatch_(request, here) : here();
  out = LogLikelihoods(parameters.columns());
  for (int part = first_part; part < length(parts_); ++part) {
    for (int i = 0; i < parameters.columns(); ++i) {
      const double value = values[part - first_part][i];
      if (part < first_grown_) out.earlier[i] += value;
      if (part >= first_growing_) out.newest[i] += part < first_grown_ ? -value : value;
    }
  }
}

void GroupTarget::evaluate_parts(const PartsRequest& request, const Worker& worker) {
  const int count = request.parameters.columns();
  const int blocks = (count + widest_ - 1) / widest_;
  const int width =
      steps_together_ ? widest_ : std::min(padded((count + blocks - 1) / blocks), widest_);
  while (length(memories_) < blocks) memories_.emplace_back(tables_.size());
  worker.for_each(length(request.parts) * blocks, [&](int index, const Worker& helper) {
    const int place = index / blocks;
    const auto [group, rows] = request.parts[place];
    const int first = index % blocks * width;
    if (first >= count) return;
    const Draws draws = request.draws.branch(group).branch(rows).branch(first);
    // A particle filter is unbiased only on fresh numbers. Any other is best kept on the same ones.
    const Draws shared{request.draws.seed + group * std::uint64_t{0x9E3779B97F4A7C15U}};
    integrators_[helper].integrate(
        {request.parameters.at(0, first),
         std::min(width, count - first),
         {tables_[group], rows, {resamples_ ? draws : shared, !resamples_}},
         draws,
         kTotalVariance / request.groups,
         request.values[place] + first,
         request.drawn == nullptr ? View{} : request.drawn->at(place * effects_, first),
         &memories_[index % blocks][group]},
        helper);
  });
}

}  // namespace nestedsmoother
