// Fast states that are many or chaotic are averaged by running them for less time than passes: they
// are slowed down (the seamless method of E, Ren and Vanden-Eijnden). That keeps their
// law, but inflates the noise that they leave in the slow states (Kelly and Vanden-Eijnden 2017,
// doi:10.1186/s40687-017-0112-2), and makes them lag. Short runs measure both, and so find how far
// they may be slowed within the tolerance.
#pragma once

#include "solver/short_runs.h"

namespace nestedsmoother {

class Slowing {
 public:
  struct Choice {
    double speed = 1;
    double span = 0;  // for which it holds
  };

  explicit Slowing(Solver& solver);

  // For the `rest` of the way, over which the members have been taking steps of length `step`.
  Choice choose(ConstView states, int members, const Step& rest, double step);

 private:
  void choose_sites(ConstView states, int members);
  double find_span(const Step& rest);
  void find_allowances(ConstView states, int members, Moment moment, double span);
  double time_for_noise(double window, double span, double step) const;
  double time_for_lag(double window, double span, double step) const;

  Solver* solver_;
  const Model* model_;
  int fast_;
  std::vector<RoundTrip> round_trips_;
  ShortRuns runs_;
  Matrix sites_;
  Matrix rates_;       // at which the slow states move each other
  Matrix allowances_;  // the variance that each slow state may gain over the span
  Matrix sizes_;
  Matrix early_;  // the integrals of the first two copies over the earlier runs
  Matrix scratch_;
};

}  // namespace nestedsmoother
