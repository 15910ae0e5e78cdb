// The summaries that a fit keeps of each row, apart from the filtering itself.
#pragma once

#include <array>
#include <optional>

#include "infer/parameter_layer.h"
#include "infer/summary.h"
#include "run/quantity_summary.h"
#include "run/smoothed_summary.h"

namespace nestedsmoother {

enum Diagnostic {
  kLogLikelihood,
  kEffectiveSize,
  kFailed,
  kEffectiveMembers,
  kFailedMembers,
  kObserved,
  kInnovation,
  kLargestResidual,
  kMoves,
  kAcceptance,
  kSteps,  // one for each StepKind
  kParticleVariance = kSteps + kStepKinds,
  kMemberVariance,
  kDiagnostics
};

constexpr std::array<const char*, kDiagnostics> kDiagnosticNames{"log_likelihood",
                                                                 "ess",
                                                                 "failed",
                                                                 "member_ess",
                                                                 "failed_members",
                                                                 "observed",
                                                                 "innovation",
                                                                 "largest_residual",
                                                                 "moves",
                                                                 "acceptance",
                                                                 "steps",
                                                                 "stiff_steps",
                                                                 "homogenised_steps",
                                                                 "linear_noise_steps",
                                                                 "slowed_steps",
                                                                 "particle_variance",
                                                                 "member_variance"};

// Arrays that someone else owns. Each row of data has a row.
struct Records {
  View diagnostics;
  View parameter_mean;
  View parameter_sd;
  View parameter_lower;
  View parameter_upper;
  View state_mean;
  View state_sd;
  View state_lower;  // these two have null data unless the filter gives quantiles
  View state_upper;
  View predicted_mean;  // these three are untouched for a series that the row lacks
  View predicted_sd;
  View residuals;              // null data unless the model has laws
  SmoothedEstimates smoothed;  // of `lag` times before, and untouched if there was none
  // These have null data unless they are wanted. For their layout, see QuantitySummary::write().
  View quantities;
  View smoothed_quantities;
  ConstView lagged_moments;  // of the smoothed estimates
  // If not null, it gains the particles after each row that renews them.
  std::vector<KeptSample>* samples = nullptr;
};

class Recorder {
 public:
  Recorder(const Model& model, const ParameterLayer& layer, const std::vector<Marginal>& priors,
           int members)
      : model_(&model), layer_(&layer), priors_(&priors), members_(members), parameters_(priors) {}
  void record(const Population& population, const Row& row, const Report& report,
              const Records& records, int position, const Worker& worker);

 private:
  void record_diagnostics(const Population& population, const Row& row, const Report& report,
                          double* out) const;

  QuantitySummary& quantities(const Population& population);

  const Model* model_;
  const ParameterLayer* layer_;
  const std::vector<Marginal>* priors_;
  int members_;
  ParameterSummary parameters_;
  SmoothedSummary smoothed_;
  MemberIntervals intervals_;
  std::optional<QuantitySummary> quantities_;  // made when first needed
  std::vector<double> moment_;
};

}  // namespace nestedsmoother
