// A filter for the states, as a parameter layer sees it. Every call handles all the particles.
#pragma once

#include <memory>

#include "filter/filter_state.h"
#include "gaussian/predictor_settings.h"
#include "math/listed.h"
#include "model/row.h"

namespace nestedsmoother {

class StateFilter;
struct FilterSettings;

// How a filter describes itself, to the engine and to R. Its file ends with a Listed one.
struct FilterKind {
  static constexpr const char* kNoun = "filter";

  std::string_view name;
  // The slow layer whose settings it takes, and as which R sizes, reviews and reports it:
  // "gaussian", "smc", "enkf" or "regimes".
  std::string_view layer;
  std::unique_ptr<StateFilter> (*make)(const Model& model, const FilterSettings& settings,
                                       int workers) = nullptr;
  bool is_guided = false;
  bool is_local = false;
  // Whether its members are the states' law itself, so that their quantiles are reported.
  bool gives_quantiles = false;
};

// What each member of a particle or ensemble filter holds of the faster scales.
enum class MemberKind { kSampled, kGaussian, kPrinted };

struct FilterSettings {
  FilterKind kind;
  Rule rule = Rule::kLinearised;
  int particles = 1;
  bool neighbours = false;  // the particles differ from the first only enough to give derivatives
  std::vector<int> noise_parameters;  // a neighbour in one of these needs its own covariance
  LagShape lag;

  int members = 1;
  MemberKind member_kind = MemberKind::kSampled;
  bool shared_covariance = true;
  Resampling resampling = Resampling::kSystematic;
  double ess_threshold = 1;
  bool regularises = false;  // see Regulariser
  double inflation = 1;
  bool adaptive_inflation = false;
  int radius = 0;        // see Tapers
  int guide_passes = 6;  // at most; with none, the members go unguided
  Matrix regimes;        // a column each
  // Where a group's effects are integrated out with this filter, a guided one may correct that.
  std::shared_ptr<const FilterSettings> correction;
  // If not zero, the effects are integrated by this rule, and not sampled: see normal_rule().
  int quadrature_level = 0;
  bool steps_together = false;  // all the particles take the same steps, as differences need

  bool resamples() const { return kind.layer == "smc"; }
  bool is_local() const { return kind.is_local; }
};

// Where each particle's random numbers come from.
struct Streams {
  Draws draws;
  bool shared;  // so that particles differ only through their parameters

  Draws at(int slot, std::uint32_t row) const {
    if (shared) return {draws.seed, row};
    Draws own = draws.for_slot(slot);
    own.row = row;
    return own;
  }
};

struct Particles {
  FilterState& state;
  const Matrix& parameters;  // a particle a column
  Outcomes& outcomes;        // begun by the caller
  Streams streams;
};

// Arrays that someone else owns, with a row for each row of data. A particle that has died leaves
// its places untouched.
struct Trace {
  View log_likelihoods;  // of all the rows so far
  View state_means;      // each state's particles in turn; null data if they are not wanted
  View state_variances;
};

// Rows of a table, by their positions, that a filter takes in without a record of each.
struct Stretch {
  const Table& table;
  int first;
  int end;
  std::uint32_t remembered;  // the first row whose lagged block anyone will read
};

class SharedCovariance;

class StateFilter {
 public:
  StateFilter(const Model& model, const FilterSettings& settings, int workers)
      : model_(&model), settings_(settings), workers_(workers), rows_(workers) {}
  virtual ~StateFilter() = default;

  // Whether its likelihood is a particle filter's: unbiased, but only on numbers of its own.
  bool resamples() const { return settings_.resamples(); }
  // Whether, on shared numbers, its predictions are a smooth function of the parameters.
  virtual bool is_smooth() const { return true; }
  // Whether it has less noise over a stretch of rows than when they come one by one.
  virtual bool looks_ahead() const { return false; }
  // Whether it gives no predicted covariances, but takes in a row's series one after another, and
  // gives the innovation of each: see Outcomes.
  bool is_serial() const { return settings_.is_local(); }
  bool is_guided() const { return settings_.kind.is_guided; }
  bool gives_quantiles() const { return settings_.kind.gives_quantiles; }
  int ensemble_size() const { return settings_.members; }
  // A cheaper way to take neighbours through a row, or null if there is none.
  virtual SharedCovariance* shared_covariance() { return nullptr; }
  // A filter like this one, for so many particles that are neighbours of the first.
  std::unique_ptr<StateFilter> for_neighbours(int particles) const;
  // Of the right sizes, and not yet started.
  virtual std::unique_ptr<FilterState> make_state() const = 0;

  void start(const Particles& particles, const Worker& worker);
  // Takes the particles to a row, forecasts it, and updates them by it.
  void step(const Particles& particles, const Row& row, const Worker& worker);
  // The same in two halves, between which states and parameters may move.
  void predict(const Particles& particles, const Row& row, const Worker& worker);
  void update(const Particles& particles, const Row& row, const Worker& worker);
  // Both halves, without the summaries of the states.
  void absorb(const Particles& particles, const Row& row, const Worker& worker);
  // Starts afresh and takes in every row up to `last`, whose outcomes it gives, but for the
  // forecasts. The log-likelihood of the rows before it goes to `earlier`. A guided filter cannot
  // part the two, and puts it all there.
  void replay(const Particles& particles, const Row& last, PaddedVector& earlier,
              const Worker& worker);
  void summarise(const Particles& particles, const Worker& worker);
  // Starts afresh and takes in the first rows of a table, only for their log-likelihood.
  void run(const Particles& particles, const Table& table, int rows, const Worker& worker);
  // A guided filter takes in its latest rows again, up to `last`, and now looks ahead to them all.
  // That gives another estimate of their likelihood: see Tally.
  void revisit(const Particles& particles, const Row& last, const Worker& worker);
  // Starts afresh and takes in a whole table, with a record of each row.
  void trace(const Particles& particles, const Table& table, const Trace& out,
             const Worker& worker);

 protected:
  // The particles that one worker handles together. See FilterState::group_size().
  struct Group {
    const Particles& particles;
    int index;
    int first;
    int count;
    const Worker& worker;

    Gaussians& state() const { return particles.state.group(index); }
    Outcomes& outcomes() const { return particles.outcomes; }
    ConstView parameters() const { return particles.parameters.at(0, first); }
    // See Quadrature::forecast(). Every particle has the same.
    double residual_share(const Row& row, int series) const {
      return Draws{particles.streams.draws.seed, row.index}.uniform(Purpose::kResidual, series);
    }
    void count_steps(StepCounts counts) const {
      std::fill_n(outcomes().steps.begin() + first, count, counts);
    }
    bool alive() const {
      for (int slot = first; slot < first + count; ++slot) {
        if (outcomes().alive(slot)) return true;
      }
      return false;
    }
  };

  // Comes before the others, whenever a worker takes up a group.
  virtual void set_parameters(const Group& group) = 0;
  virtual void start_group(const Group& group) = 0;
  // Without `remembered`, the lagged block that the row adds will be gone before anyone reads it.
  virtual void advance(const Group& group, const Row& row, bool remembered) = 0;
  // The same for all the groups, if that is faster than one by one. Returns whether it was.
  virtual bool advance_together(const Particles& /*particles*/, const Row& /*row*/,
                                const Worker& /*worker*/) {
    return false;
  }
  virtual void forecast(const Group& group, const Row& row, bool with_covariance) = 0;
  // Adds to the log-likelihoods. `forecast` says that the last call was forecast(), for this row.
  virtual void assimilate(const Group& group, const Row& row, bool forecast) = 0;

  // Starts afresh.
  virtual void run_group(const Group& group, const Stretch& stretch);
  virtual void replay_group(const Group& group, const Row& last, PaddedVector& earlier);
  virtual void revisit_group(const Group& /*group*/, const Row& /*last*/) {}
  // The first row whose lagged block is still kept after the rows before this position.
  std::uint32_t first_remembered(const Table& table, int end) const;

  // Whether the way to a row adds a lagged block.
  bool adds_block(const Row& row) const {
    return settings_.lag.lag > 0 && row.index > 0 && row.steps > 0;
  }
  const Model& model() const { return *model_; }
  const FilterSettings& settings() const { return settings_; }

 private:
  template <typename Body>
  void for_living_groups(const Particles& particles, const Worker& worker, const Body& body);
  void conclude(const Group& group, const Row& row, bool forecast);

  const Model* model_;
  FilterSettings settings_;
  int workers_;
  PerWorker<Row> rows_;
};

std::unique_ptr<StateFilter> make_filter(const Model& model, const FilterSettings& settings,
                                         int workers);

template <typename Own>
std::unique_ptr<StateFilter> new_filter(const Model& model, const FilterSettings& settings,
                                        int workers) {
  return std::make_unique<Own>(model, settings, workers);
}

}  // namespace nestedsmoother
