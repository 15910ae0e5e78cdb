// The summaries that a fit keeps of each row, apart from the filtering itself.
#pragma once

#include <vector>

#include "parameter/parameter_filter.h"
#include "parameter/summary.h"
#include "run/hindsight.h"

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
  kDiagnostics
};

// Arrays that someone else owns. In each, a row of data has one record after another's.
struct Records {
  double* diagnostics;
  double* parameters;   // means, sds, lower ends, upper ends
  double* states;       // means, sds
  double* predictions;  // means, sds; untouched for a series that the row lacks
  double* smoothed;     // see Hindsight; of `lag` times before, and untouched if there was none
};

class Recorder {
 public:
  Recorder(const Model& model, const Settings& settings, const ParameterFilter& filter, int workers)
      : model_(&model),
        filter_(&filter),
        hindsight_(workers),
        summary_(settings.priors, settings.kind == ParameterKind::kKalman) {}
  void record(const Population& population, const Row& row, const Report& report,
              const Records& records, std::ptrdiff_t position, const Worker& worker);

 private:
  void record_diagnostics(const Population& population, const Row& row, const Report& report,
                          double* out) const;
  void record_parameters(const Population& population, double* out);

  const Model* model_;
  const ParameterFilter* filter_;
  Hindsight hindsight_;
  ParameterSummary summary_;
  std::vector<double> mean_;
  std::vector<double> variance_;
};

}  // namespace nestedsmoother
