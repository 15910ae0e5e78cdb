// Steps over a stiff drift with noise, where the fast fluctuations are small enough to follow the
// drift's Jacobian (van Kampen's linear noise approximation). No state need be fast by itself: a
// fast reaction may move several, and then its conserved sums are kept.
//
// The stiff scheme takes two half steps. The slow directions get their noise between those, and the
// fast ones at the end: see Fluctuations. Where the drift is curved across the fluctuations, a step
// also adds their mean effect, and first takes away the one that a member starts with, which the
// stiff scheme would feel for the whole step.
#pragma once

#include "solver/fluctuations.h"

namespace nestedsmoother {

class LinearNoiseScheme : public EmbeddedScheme {
 public:
  LinearNoiseScheme(Evaluator& evaluator, const Drift& drift)
      : evaluator_(&evaluator),
        drift_(&drift),
        size_(drift.size()),
        flow_(make_rosenbrock(drift, BeyondBounds::kLinear)),
        fluctuations_(evaluator, drift) {}

  Fluctuations& fluctuations() { return fluctuations_; }
  // Normals with null data count as zero.
  void take(View states, int members, const Step& step, ConstView normals);
  // Its two parts that are not drift, each for the states as they then stand.
  void kick(View states, int members, const Step& step, ConstView normals);
  void add_tails(View states, int members, const Step& step, ConstView normals);

  // These are of the drift alone.
  void advance(View states, int members, const Step& step, bool linearise) override;
  void carry(View directions, int blocks) override { flow_->carry(directions, blocks); }
  const std::vector<Entry>& links() const override { return flow_->links(); }
  int reach() const override { return flow_->reach(); }
  int error_order() const override { return flow_->error_order(); }
  // Gives the slow part of the error, and leaves the fluctuations linearised at the ends.
  ConstView try_step(View states, int members, const Step& step) override;
  // The other part. It comes mostly of the fluctuation that a member starts with, and so is to be
  // measured by that.
  ConstView fast_error() const { return fast_error_; }
  // As that of Fluctuations, but more thorough, and sparing members that have nothing fast.
  void keep_slow_part(Matrix& changes, const Step& step);

 private:
  void relax(View states, int members, const Step& step);
  void flow(View states, int members, const Step& half);

  Evaluator* evaluator_;
  const Drift* drift_;
  int size_;
  std::unique_ptr<EmbeddedScheme> flow_;
  Fluctuations fluctuations_;
  Matrix bend_;
  Matrix rates_;
  Matrix changes_;
  Matrix first_changes_;
  Matrix slow_error_;
  Matrix fast_error_;
};

}  // namespace nestedsmoother
