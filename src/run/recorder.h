// The summaries that a fit keeps of each row, apart from the filtering itself.
#pragma once

#include <vector>

#include "parameter/parameter_filter.h"

namespace nestedsmoother {

enum Diagnostic {
  kLogLikelihood,
  kEffectiveSize,
  kFailed,
  kEffectiveMembers,
  kFailedMembers,
  kObserved,
  kInnovation,
  kDiagnostics
};

// Arrays that someone else owns. In each, a row of data has one record after another's.
struct Records {
  double* diagnostics;
  double* parameters;   // means, sds, lower ends, upper ends
  double* states;       // means, sds
  double* predictions;  // means, sds; untouched for a series that the row lacks
};

class Recorder {
 public:
  Recorder(const Model& model, ParameterFilter& filter) : model_(&model), filter_(&filter) {}
  void record(const Population& population, const Row& row, const Report& report,
              const Records& records, std::ptrdiff_t position);

 private:
  void record_diagnostics(const Population& population, const Row& row, const Report& report,
                          double* out) const;
  void record_parameters(const Population& population, double* out);

  const Model* model_;
  ParameterFilter* filter_;
  std::vector<double> mean_;
  std::vector<double> variance_;
};

}  // namespace nestedsmoother
