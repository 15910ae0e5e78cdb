// The law of the observed series, given their signals.
#pragma once

#include <memory>
#include <vector>

#include "model/row.h"

namespace nestedsmoother {

// Signals have a row for each of the model's series, and a column for each member.
class ObservationLaw {
 public:
  virtual ~ObservationLaw() = default;

  // Must come before the calls below, whenever the moment or the parameters have changed.
  virtual void prepare(Moment moment) = 0;
  // Whether the series are independent, given their signals.
  virtual bool independent() const = 0;

  // These two need members that share their parameters. `out` must be padded.
  virtual void add_log_densities(double* out, ConstView signals, int members,
                                 const std::vector<int>& series, const double* values) = 0;
  // Turns signals into observations, given as many independent standard normal rows.
  virtual void draw(View signals, ConstView normals, int members) = 0;

  // The additive errors by which a Gaussian filter takes the series in.
  virtual Noise errors() const = 0;
};

std::unique_ptr<ObservationLaw> make_gaussian_errors(Evaluator& evaluator);

inline std::unique_ptr<ObservationLaw> make_law(Evaluator& evaluator) {
  switch (evaluator.model().law) {
    case LawKind::kGaussian:
      return make_gaussian_errors(evaluator);
  }
  return nullptr;
}

}  // namespace nestedsmoother
