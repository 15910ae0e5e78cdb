// A population as plain R vectors, and back. Each vector holds one particle's numbers after
// another's, however the filter lays them out.
#include <array>
#include <numeric>

#include "glue.h"

namespace nestedsmoother {
namespace {

enum Field {
  kWeights,
  kParameters,
  kProbits,
  kLogLikelihoods,
  kSampler,
  kMemberWeights,  // a sample has only those before
  kMembers,
  kCovariances,
  kInflations,
  kLinearisationError,
  kLaggedCounts,
  kLaggedStates,
  kBackwardKernels,
  kStartCovariances,
  kTallies,  // only guided filters have these two
  kAnchors,
  kSpread,  // only a population with neighbours has these four
  kRefits,
  kWarps,
  kLostRidge,
  kFields
};

constexpr std::array<const char*, kFields> kNames{"weights",
                                                  "parameters",
                                                  "probits",
                                                  "log_likelihoods",
                                                  "sampler",
                                                  "member_weights",
                                                  "members",
                                                  "covariances",
                                                  "inflations",
                                                  "linearisation_error",
                                                  "lagged_counts",
                                                  "lagged_states",
                                                  "backward_kernels",
                                                  "start_covariances",
                                                  "tallies",
                                                  "anchors",
                                                  "spread",
                                                  "refits",
                                                  "warps",
                                                  "lost_ridge"};

bool is_guided_only(int field) { return field == kTallies || field == kAnchors; }

int count_fields(const Population& population) {
  return population.has_neighbours() ? kFields : kSpread;
}

// The walks call visit(field, values, count) on each run of numbers, in their saved order.
template <typename AnySample, typename Visit>
void walk_sample(AnySample& sample, const Visit& visit) {
  visit(kWeights, sample.weights.data(), sample.size());
  visit(kLogLikelihoods, sample.log_likelihoods.data(), sample.size());
  for (int slot = 0; slot < sample.size(); ++slot) {
    for (int k = 0; k < sample.parameters.rows(); ++k) {
      visit(kParameters, sample.parameters[k] + slot, 1);
      visit(kProbits, sample.probits[k] + slot, 1);
    }
  }
  for (auto* const number : SamplerState::fields(sample.sampler)) visit(kSampler, number, 1);
}

template <typename AnyPopulation, typename Visit>
void walk_parameters(AnyPopulation& population, const Visit& visit) {
  walk_sample(population, visit);
  visit(kLinearisationError, &population.linearisation_error, 1);
  if (!population.has_neighbours()) return;
  auto& posterior = population.neighbourhood;
  for (int k = 0; k < posterior.size(); ++k) visit(kSpread, posterior.spread[k], posterior.size());
  for (auto* const number :
       {&posterior.log_evidence, &posterior.missed_evidence, &posterior.refitted_rows,
        &posterior.allowed_move, &posterior.next_profile, &posterior.variance_share,
        &posterior.trial_share, &posterior.sharing}) {
    visit(kRefits, number, 1);
  }
  visit(kRefits, posterior.refitted_probits.data(), posterior.size());
  visit(kLostRidge, &posterior.lost_ridge, 1);
  for (auto& warp : posterior.warps) {
    for (auto* const number : {&warp.shift, &warp.stretch, &warp.bend, &warp.measured_at}) {
      visit(kWarps, number, 1);
    }
  }
}

template <typename AnyEnsemble, typename Visit>
void walk_members(AnyEnsemble& ensemble, const Visit& visit) {
  const auto visit_matrix = [&](Field field, auto& matrix) {
    for (int i = 0; i < matrix.rows(); ++i) visit(field, matrix[i], matrix.columns());
  };
  visit(kInflations, ensemble.inflations.data(), length(ensemble.inflations));
  visit(kMemberWeights, ensemble.weights.data(), ensemble.size());
  visit_matrix(kMembers, ensemble.members);
  auto& covariances = ensemble.covariances;
  for (int member = 0; member < covariances.count(); ++member) {
    for (int i = 0; i < covariances.size(); ++i) {
      for (int j = 0; j <= i; ++j) {
        double entry = covariances.entry(member, i, j);
        visit(kCovariances, &entry, 1);
        if constexpr (!std::is_const_v<AnyEnsemble>) covariances.set_entry(member, i, j, entry);
      }
    }
  }
  auto& lagged = ensemble.lagged;
  visit(kLaggedCounts, &lagged.count, 1);
  if (!lagged.kept()) return;
  visit_matrix(kLaggedStates, lagged.rows);
  const std::ptrdiff_t start = lagged.step_start_entries();
  visit(kStartCovariances, lagged.matrices.data(), start);
  visit(kBackwardKernels, lagged.matrices.data() + start, lagged.entries() - start);
}

template <typename AnyEnsemble, typename Visit>
void walk_ensemble(AnyEnsemble& ensemble, const Visit& visit) {
  walk_members(ensemble, visit);
  for (auto& anchor : ensemble.anchor) {
    for (auto* const number : Tally::fields(ensemble.tally)) visit(kTallies, number, 1);
    for (auto* const number : Tally::fields(anchor.tally)) visit(kAnchors, number, 1);
    double blocks = anchor.lagged.count;
    visit(kAnchors, &blocks, 1);
    if constexpr (!std::is_const_v<AnyEnsemble>) {
      expect(blocks >= 0 && blocks <= ensemble.lagged.count, "anchor");
      anchor.lagged.reset(anchor.lagged.shape, anchor.size(), 1, blocks);
    }
    walk_members(anchor, [&](Field /*field*/, auto* values, std::ptrdiff_t count) {
      visit(kAnchors, values, count);
    });
    expect(anchor.lagged.count == blocks, "anchor");
  }
}

// What is left to read of each field.
class Reader {
 public:
  Reader(const Rcpp::List& state, int fields) {
    for (int field = 0; field < fields; ++field) {
      if (is_guided_only(field) && !state.containsElementNamed(kNames[field])) continue;
      SEXP values = state[kNames[field]];
      expect(TYPEOF(values) == REALSXP, "filter state");
      next_[field] = REAL(values);
      left_[field] = Rf_xlength(values);
    }
  }

  void read(Field field, double* values, std::ptrdiff_t count) {
    expect(count <= left_[field], "filter state");
    for (std::ptrdiff_t k = 0; k < count; ++k) values[k] = next_[field][k];
    next_[field] += count;
    left_[field] -= count;
  }

  // Nothing is allocated on the word of a count that the saved numbers do not bear out.
  void size_lags(Ensemble& ensemble) const {
    expect(left_[kLaggedCounts] > 0, "lagged states");
    const double count = *next_[kLaggedCounts];
    const LagShape shape = ensemble.lagged.shape;
    const double numbers =
        std::min<double>(count, shape.lag) * shape.block_rows() * ensemble.size();
    expect(count >= 0 && count < 0x1p53 && numbers <= static_cast<double>(left_[kLaggedStates]),
           "lagged states");
    if (count != ensemble.lagged.count) ensemble.lagged.reset(shape, ensemble.size(), 1, count);
  }

  void skip(Field field) { left_[field] = 0; }

  bool finished() const {
    return std::all_of(left_.begin(), left_.end(), [](R_xlen_t left) { return left == 0; });
  }

 private:
  std::array<const double*, kFields> next_{};
  std::array<R_xlen_t, kFields> left_{};
};

bool are_normalised(const Weights& weights) {
  return std::all_of(weights.begin(), weights.end(), [](double x) { return x >= 0; }) &&
         std::abs(std::accumulate(weights.begin(), weights.end(), 0.0) - 1) < 1e-6;
}

// A proposal is fitted to the probits, and sorts them into bins by their moments.
void check_sample(const Sample& sample) {
  constexpr double kLargestProbit = 1e100;
  expect(are_normalised(sample.weights), "weights");
  for (int k = 0; k < sample.probits.rows(); ++k) {
    expect(std::all_of(sample.probits[k], sample.probits[k] + sample.size(),
                       [](double probit) { return std::abs(probit) < kLargestProbit; }),
           "probits");
  }
}

// walk(visit) goes through the first so many fields.
template <typename Walk>
Rcpp::List write_fields(int fields, const Walk& walk) {
  std::array<R_xlen_t, kFields> sizes{};
  walk([&](Field field, const double* /*values*/, std::ptrdiff_t count) { sizes[field] += count; });
  NamedResults state;
  std::array<double*, kFields> next{};
  for (int field = 0; field < fields; ++field) {
    if (is_guided_only(field) && sizes[field] == 0) continue;
    Rcpp::NumericVector numbers(Rcpp::no_init(sizes[field]));
    state.add(kNames[field], numbers);
    next[field] = numbers.begin();
  }
  walk([&](Field field, const double* values, std::ptrdiff_t count) {
    for (std::ptrdiff_t k = 0; k < count; ++k) *next[field]++ = values[k];
  });
  return state.list();
}

}  // namespace

Rcpp::List write_sample(const Sample& sample) {
  return write_fields(kMemberWeights, [&](const auto& visit) { walk_sample(sample, visit); });
}

void read_sample(const Rcpp::List& state, Sample& sample) {
  Reader reader(state, kMemberWeights);
  walk_sample(sample, [&](Field field, double* values, std::ptrdiff_t count) {
    reader.read(field, values, count);
  });
  expect(reader.finished(), "sample");
  check_sample(sample);
}

Rcpp::List write_population(const Population& population) {
  return write_fields(count_fields(population), [&](const auto& visit) {
    walk_parameters(population, visit);
    Ensemble scratch;
    for (int slot = 0; slot < population.size(); ++slot) {
      walk_ensemble(population.states->particle(slot, scratch), visit);
    }
  });
}

void read_population(const Rcpp::List& state, Population& population) {
  Reader reader(state, count_fields(population));
  const auto read = [&](Field field, double* values, std::ptrdiff_t count) {
    reader.read(field, values, count);
  };
  walk_parameters(population, read);
  check_sample(population);
  Ensemble scratch;
  Ensemble ensemble = population.states->particle(0, scratch);
  // Results are read without a filter, and need no anchors.
  for (const Field field : {kTallies, kAnchors}) {
    if (ensemble.anchor.empty()) reader.skip(field);
  }
  double living_count = -1;
  for (int slot = 0; slot < population.size(); ++slot) {
    reader.size_lags(ensemble);
    walk_ensemble(ensemble, read);
    expect(are_normalised(ensemble.weights), "weights");
    for (const Ensemble& anchor : ensemble.anchor) expect(are_normalised(anchor.weights), "anchor");
    if (population.weights[slot] > 0) {
      expect(living_count < 0 || ensemble.lagged.count == living_count, "lagged states");
      living_count = ensemble.lagged.count;
    }
    population.states->restore(slot, ensemble);
  }
  for (int slot = 0; slot < population.size(); ++slot) {
    expect(population.states->lagged(slot).count <= living_count, "lagged states");
  }
  expect(reader.finished(), "filter state");
}

Population sized_population(const Rcpp::List& state, const Rcpp::List& shape) {
  const auto count = [&](const char* name, int least) {
    const int value = shape[name];
    expect(value >= least, "shape of the filter state");
    return value;
  };
  const int particles = count("particles", 1);
  const int members = count("members", 1);
  const int gaussian = count("gaussian", 0);
  const int covariances = count("covariances", 0);
  // The sizes must be those of vectors that exist, before anything is allocated on their word.
  const auto each = [&](Field field) { return Rf_xlength(state[kNames[field]]) / particles; };
  const auto rows = static_cast<int>(each(kMembers) / members);
  expect(each(kWeights) == 1 && rows >= count("states", std::max(gaussian, 1)) &&
             each(kCovariances) == covariances * triangle(gaussian) &&
             (covariances == members || covariances <= 1) && (covariances > 0) == (gaussian > 0),
         "filter state");
  Ensemble ensemble;
  ensemble.members.reshape(rows, members);
  ensemble.weights.equalise(members);
  ensemble.inflations.resize(each(kInflations));
  ensemble.covariances.reset(members, gaussian, covariances > 1 ? kLanes : 1);
  ensemble.lagged.reset(read_lag_shape(shape), members, 1);
  Population population(particles, static_cast<int>(each(kParameters)),
                        make_ensembles(particles, ensemble));
  if (shape["neighbours"]) {
    const R_xlen_t neighbours = particles - 1;
    expect(Rf_xlength(state[kNames[kSpread]]) == neighbours * neighbours, "filter state");
    population.neighbourhood = Neighbourhood(particles - 1);
  }
  read_population(state, population);
  return population;
}

namespace {

// The part of a particle's replay that a particle takes over.
template <typename Visit>
void walk_replayed(const Replay& replay, int slot, const Visit& visit) {
  Outcomes& outcomes = replay.particles.outcomes;
  for (PaddedVector* part :
       {&replay.earlier, &outcomes.log_likelihood, &outcomes.likelihood_variance,
        &outcomes.effective_members, &outcomes.failed_members}) {
    visit(kLogLikelihoods, part->data() + slot, 1);
  }
  for (Matrix* part : {&outcomes.state_mean, &outcomes.state_variance}) {
    for (int i = 0; i < part->rows(); ++i) visit(kMembers, (*part)[i] + slot, 1);
  }
}

}  // namespace

Rcpp::NumericVector write_replayed(const Replay& replay) {
  std::vector<double> numbers;
  const auto write = [&](Field /*field*/, const double* values, std::ptrdiff_t count) {
    numbers.insert(numbers.end(), values, values + count);
  };
  Ensemble scratch;
  for (int slot = 0; slot < replay.earlier.size(); ++slot) {
    if (!replay.particles.outcomes.alive(slot)) continue;
    const Ensemble& ensemble = replay.particles.state.particle(slot, scratch);
    numbers.insert(numbers.end(), {static_cast<double>(slot), ensemble.lagged.count});
    walk_replayed(replay, slot, write);
    walk_ensemble(ensemble, write);
  }
  return {numbers.begin(), numbers.end()};
}

void read_replayed(const Rcpp::NumericVector& numbers, const Replay& replay) {
  const double* next = numbers.begin();
  const auto read = [&](Field /*field*/, double* values, std::ptrdiff_t count) {
    expect(count <= numbers.end() - next, "result of a worker");
    std::copy_n(next, count, values);
    next += count;
  };
  Ensemble scratch;
  Ensemble ensemble = replay.particles.state.particle(0, scratch);
  while (next != numbers.end()) {
    std::array<double, 2> head{};
    read(kLaggedCounts, head.data(), 2);
    const auto [slot, count] = head;
    expect(slot >= 0 && slot < replay.earlier.size() && count >= 0 && count <= replay.last.index,
           "result of a worker");
    ensemble.lagged.reset(ensemble.lagged.shape, ensemble.size(), 1, count);
    walk_replayed(replay, static_cast<int>(slot), read);
    walk_ensemble(ensemble, read);
    replay.particles.state.restore(static_cast<int>(slot), ensemble);
  }
}

LagShape read_lag_shape(const Rcpp::List& shape) {
  const LagShape lag{shape["lag"], shape["states"], shape["first_smoothed"], shape["gaussian"]};
  expect(lag.lag >= 0 && lag.first_state >= 0 && lag.first_state < lag.states &&
             lag.gaussian >= 0 && lag.gaussian <= lag.states,
         "lag");
  return lag;
}

}  // namespace nestedsmoother
