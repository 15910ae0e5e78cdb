#include "average/homogeniser.h"

#include <utility>

namespace nestedsmoother {
namespace {

// What the drift at a node of a cluster adds to its coefficient of a mode, or to its mean.
Lanes projection(const FastLaws& laws, const Cluster& cluster, const Cluster::Orders* mode,
                 int node, int at) {
  Lanes product = Lanes::Ones();
  for (int k = 0; k < length(cluster.states); ++k) {
    product *= laws.projection(cluster.states[k], mode != nullptr ? (*mode)[k] : 0,
                               cluster.nodes[node][k], at);
  }
  return product;
}

}  // namespace

Homogeniser::Homogeniser(Evaluator& evaluator, const AveragingPlan& plan)
    : evaluator_(&evaluator),
      model_(&evaluator.model()),
      plan_(&plan),
      held_(evaluator, plan),
      moving_(evaluator, plan) {
  constexpr int kNodesForNoise = 16;
  if (!plan.mixed_outputs.empty())
    noise_rule_ = ModeRule::for_normal_law(kNodesForNoise, kNodesForNoise);
  single_modes_.reshape(plan.modes);
}

void Homogeniser::place_means(const FastLaws& laws, ConstView states, int members) {
  copy_rows(points_, states, model_->states(), members);
  for (int j = 0; j < members; j += kLanes) {
    const int at = laws.column(j);
    for (int place = 0; place < length(plan_->states); ++place) {
      lanes_at(points_[plan_->states[place].state] + j) = laws.mean(place, at);
    }
  }
}

// The drifts that read averaged states, at the points.
void Homogeniser::evaluate_rows(Matrix& out, int members, Moment moment) {
  for (const Scale& scale : model_->scales) {
    if (plan_->rows.empty() || scale.first + scale.size() <= plan_->rows.front()) continue;
    evaluator_->evaluate(scale.drift, out.at(scale.first, 0), points_, members, moment);
  }
}

// Calls visit(cluster, node, member) for each run of lanes, with the drifts there in `values_`. The
// points must be at their means, and are left so.
template <typename Visit>
void Homogeniser::visit_nodes(const FastLaws& laws, int points, int members, Moment moment,
                              const Visit& visit) {
  values_.reshape(model_->states(), members);
  for (int point = 0; point < points; ++point) {
    const auto for_clusters = [&](const auto& body) {
      for (const Cluster& cluster : plan_->clusters) {
        const int node = point - cluster.first_point;
        if (cluster.rows.empty() || node < 0 || node >= length(cluster.nodes)) continue;
        for (int j = 0; j < members; j += kLanes) body(cluster, node, j);
      }
    };
    for_clusters([&](const Cluster& cluster, int node, int j) {
      for (int k = 0; k < length(cluster.states); ++k) {
        const int place = cluster.states[k];
        lanes_at(points_[plan_->states[place].state] + j) =
            laws.node(place, cluster.nodes[node][k], laws.column(j));
      }
    });
    evaluate_rows(values_, members, moment);
    for_clusters([&](const Cluster& cluster, int node, int j) {
      visit(cluster, node, j);
      for (const int place : cluster.states) {
        lanes_at(points_[plan_->states[place].state] + j) = laws.mean(place, laws.column(j));
      }
    });
  }
}

// They are found at the initial states, so that no result depends on which members came first.
// Returns whether they are kept, which they are not if the drifts are undefined there.
bool Homogeniser::keep_steady_parts(Moment moment) {
  const std::pair wanted(evaluator_->revision(), moment.fast_speed);
  if (!plan_->is_steady || std::exchange(kept_for_, wanted) == wanted) return is_kept_;
  const int lanes = evaluator_->lanes();
  const std::vector<double> inputs(model_->inputs, 1.0);
  const Moment reference{inputs.data(), 1, moment.fast_speed};
  nudged_.reshape(model_->states(), lanes);
  for (int i = 0; i < model_->states(); ++i)
    std::fill_n(nudged_[i], padded(lanes), model_->initial[i].mean);
  held_.find(nudged_, lanes, reference);
  coefficients_.reset(plan_->terms, held_.period());
  project(coefficients_, held_, nudged_, lanes, reference);
  mean_shifts_.reset(model_->states(), held_.period());
  add_mean_shifts(mean_shifts_, lanes, reference);
  const double* const probe = probe_columns(variances_, coefficients_, plan_->terms, lanes);
  return is_kept_ = std::all_of(probe, probe + lanes, [](double own) { return own == 0; });
}

ConstView Homogeniser::at_means(ConstView states, int members, Moment moment) {
  keep_steady_parts(moment);
  moving_laws().find(states, members, moment);
  place_means(moving_laws(), states, members);
  return points_;
}

// No term of a drift reads two clusters, so each moves the mean by itself.
void Homogeniser::add_mean_shifts(View out, int members, Moment moment) {
  at_means_.reshape(model_->states(), members);
  evaluate_rows(at_means_, members, moment);
  const FastLaws& laws = moving_laws();
  visit_nodes(laws, plan_->curved_points, members, moment,
              [&](const Cluster& cluster, int node, int j) {
                const Lanes weight = projection(laws, cluster, nullptr, node, laws.column(j));
                for (const int row : cluster.rows) {
                  lanes_at(out[row] + j) +=
                      weight * (lanes_at(values_[row] + j) - lanes_at(at_means_[row] + j));
                }
              });
}

void Homogeniser::average(View drifts, int members, Moment moment) {
  for (const AveragedState& own : plan_->states)
    std::fill_n(drifts[own.state], padded(members), 0.0);
  if (plan_->curved_points == 0) return;
  if (!is_kept_) return add_mean_shifts(drifts, members, moment);
  for (const int row : plan_->rows) {
    for (int j = 0; j < members; j += kLanes)
      lanes_at(drifts[row] + j) += lanes_at(mean_shifts_[row] + held_.column(j));
  }
}

// `out` must be zero.
void Homogeniser::project(Matrix& out, const FastLaws& laws, ConstView states, int members,
                          Moment moment) {
  place_means(laws, states, members);
  visit_nodes(laws, plan_->points, members, moment, [&](const Cluster& cluster, int node, int j) {
    for (int mode = 0; mode < length(cluster.modes); ++mode) {
      const Lanes weight = projection(laws, cluster, &cluster.modes[mode], node, laws.column(j));
      for (int row = 0; row < length(cluster.rows); ++row) {
        lanes_at(out[cluster.term(row, mode)] + j) +=
            weight * lanes_at(values_[cluster.rows[row]] + j);
      }
    }
  });
}

void Homogeniser::expand(ConstView states, int members, Moment moment) {
  if (keep_steady_parts(moment)) return;
  held_.find(states, members, moment);
  coefficients_.reset(plan_->terms, members);
  project(coefficients_, held_, states, members, moment);
}

// No output reads two averaged states, so they all take their nodes together.
void Homogeniser::average_noise(Matrix& outputs, ConstView states, int members, Moment moment) {
  const std::vector<int>& mixed = plan_->mixed_outputs;
  if (mixed.empty()) return;
  noise_moments_.reset(1 + 2 * length(mixed), members);
  copy_rows(points_, states, model_->states(), members);
  values_.reshape(outputs.rows(), members);
  for (int node = 0; node < noise_rule_.nodes.size(); ++node) {
    for (int place = 0; place < length(plan_->states); ++place) {
      for (int j = 0; plan_->states[place].is_linear && j < members; j += kLanes) {
        lanes_at(points_[plan_->states[place].state] + j) =
            held_.value(place, Lanes::Constant(noise_rule_.nodes[node]), held_.column(j));
      }
    }
    evaluator_->evaluate(model_->diffusion, values_, points_, members, moment);
    for (int k = 0; k < length(mixed); ++k) {
      for (int j = 0; j < members; j += kLanes) {
        const Lanes variance = lanes_at(values_[mixed[k]] + j).square();
        lanes_at(noise_moments_[2 * k + 1] + j) += noise_rule_.projection(0, node) * variance;
        lanes_at(noise_moments_[2 * k + 2] + j) +=
            noise_rule_.projection(0, node) * variance.square();
      }
    }
  }
  for (int k = 0; k < length(mixed); ++k) {
    for (int j = 0; j < members; j += kLanes) {
      const auto mean = lanes_at(noise_moments_[2 * k + 1] + j);
      lanes_at(outputs[mixed[k]] + j) = mean.sqrt();
      lanes_at(noise_moments_[0] + j) = noise_variation(j).max(
          lanes_at(noise_moments_[2 * k + 2] + j) / (mean.square() + 1e-300) - 1);
    }
  }
}

void Homogeniser::find_own_variances(Matrix& out, ConstView states, int members, Moment moment,
                                     double duration) {
  out.reset(model_->states(), members);
  if (plan_->own_variances.empty()) return;
  outputs_.reshape(model_->diffusion.outputs, members);
  evaluator_->evaluate(model_->diffusion, outputs_, states, members, moment);
  average_noise(outputs_, states, members, moment);
  for (const auto& [state, first, second, weight] : plan_->own_variances) {
    add_products(out[state], outputs_[first], outputs_[second], members, weight * duration);
  }
}

void Homogeniser::add_variances(View out, int members) const {
  for (int j = 0; j < members; j += kLanes) {
    for (const Cluster& cluster : plan_->clusters) {
      for (int mode = 0; mode < length(cluster.modes); ++mode) {
        const Lanes memory = 2 / held_.rate(cluster, mode, held_.column(j));
        for (int row = 0; row < length(cluster.rows); ++row) {
          lanes_at(out[cluster.rows[row]] + j) +=
              memory * coefficient(cluster.term(row, mode), j).square();
        }
      }
    }
  }
}

// By a small share of the state's size, or of the move that the fast states give it.
void Homogeniser::nudge(int row, ConstView states, int members, double duration) {
  constexpr double kShare = 1e-6;
  const int size = model_->states();
  nudged_.reset(size + 1, members);
  combine(nudged_, 0, states, 1, size, members);
  for (int j = 0; j < members; j += kLanes) {
    const Lanes move =
        (lanes_at(variances_[row] + j) * (std::isfinite(duration) ? duration : 1)).sqrt();
    lanes_at(nudged_[size] + j) = kShare * (lanes_at(states[row] + j).abs() + move) + 1e-100;
    lanes_at(nudged_[row] + j) += lanes_at(nudged_[size] + j);
  }
}

// The induced drift is the mean of (a drift's fluctuation) * (the slope of the corrector along that
// state), where the corrector is the sum of coefficient * mode / rate.
void Homogeniser::add_induced_drift(View out, double scale, ConstView states, int members,
                                    Moment moment, double duration) {
  if (plan_->is_steady) return;
  variances_.reset(model_->states(), members);
  add_variances(variances_, members);
  for (const int row : plan_->rows) {
    nudge(row, states, members, duration);
    under_held_laws_.reset(plan_->terms, members);
    project(under_held_laws_, held_, nudged_, members, moment);
    if (!plan_->has_steady_laws) {
      moving_.find(nudged_, members, moment);
      under_moved_laws_.reset(plan_->terms, members);
      project(under_moved_laws_, moving_, nudged_, members, moment);
    }
    for (const Cluster& cluster : plan_->clusters) {
      const int pushed = cluster.place_of_row(row);
      for (int j = 0; pushed >= 0 && j < members; j += kLanes)
        add_induced_by(cluster, pushed, out, scale, j, duration);
    }
  }
}

// A change in the coupling acts at once, while one in the laws must first move the fast states.
void Homogeniser::add_induced_by(const Cluster& cluster, int pushed, View out, double scale,
                                 int member, double duration) {
  const int modes = length(cluster.modes);
  const int at = held_.column(member);
  const Lanes inverse_nudge = scale / lanes_at(nudged_[model_->states()] + member);
  if (!plan_->has_steady_laws) find_overlaps(cluster, member);
  for (int mode = 0; mode < modes; ++mode) {
    const Lanes rate = held_.rate(cluster, mode, at);
    const Relaxation relaxation(rate * duration);
    const Lanes push = coefficient(cluster.term(pushed, mode), member) * inverse_nudge;
    for (int row = 0; row < length(cluster.rows); ++row) {
      const int term = cluster.term(row, mode);
      const Lanes direct = lanes_at(under_held_laws_[term] + member) / rate;
      Lanes change = (direct - coefficient(term, member) / rate) * relaxation.after_one();
      if (!plan_->has_steady_laws) {
        Lanes whole = Lanes::Zero();
        for (int other = 0; other < modes; ++other) {
          whole += overlaps_(mode, other) *
                   lanes_at(under_moved_laws_[cluster.term(row, other)] + member);
        }
        change += (whole - direct) * relaxation.after_two();
      }
      lanes_at(out[cluster.rows[row]] + member) += push * change;
    }
  }
}

// Each mode of the moved laws over its rate, as a column of coefficients of the held modes.
void Homogeniser::find_overlaps(const Cluster& cluster, int member) {
  const int modes = length(cluster.modes);
  overlaps_.reset(modes, modes);
  for (int node = 0; node < length(cluster.nodes); ++node) {
    for (int k = 0; k < length(cluster.states); ++k) {
      const int place = cluster.states[k];
      moving_.modes(single_modes_, place, held_.node(place, cluster.nodes[node][k], member),
                    member);
    }
    for (int mode = 0; mode < modes; ++mode) {
      const Lanes weight = projection(held_, cluster, &cluster.modes[mode], node, member);
      for (int other = 0; other < modes; ++other) {
        overlaps_(mode, other) += weight * moving_.product(cluster, other, single_modes_);
      }
    }
  }
  for (int other = 0; other < modes; ++other) {
    const Lanes memory = moving_.rate(cluster, other, member).inverse();
    for (int mode = 0; mode < modes; ++mode) overlaps_(mode, other) *= memory;
  }
}

}  // namespace nestedsmoother
