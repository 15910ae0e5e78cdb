// The likelihood of one row, as a potential over the states.
#pragma once

#include "guide/regression.h"
#include "observe/additive_errors.h"
#include "observe/quadrature.h"

namespace nestedsmoother {

// The row's series that have additive errors, and the sds that the guided filter gives those.
struct RowErrors {
  std::vector<int> series;
  LaneMatrix sds;

  void read(const Row& row, Evaluator& evaluator);
};

// Divides each row of `values` by its sd, and takes out the correlation of the errors.
void whiten(LaneMatrix& values, const LaneMatrix& inverse_sds, const Matrix* correlation_root);

// Readies a quadrature for a law that reads these `rows` of the signals. Leaves the belief about
// them alone in `own`, and its root in `root`.
void prepare_law(Quadrature& quadrature, int series, const std::vector<int>& rows,
                 const Belief& signals, Belief& own, LaneRoot& root);

class SiteFinder {
 public:
  explicit SiteFinder(Evaluator& evaluator)
      : evaluator_(&evaluator),
        model_(&evaluator.model()),
        errors_(evaluator),
        quadrature_(evaluator, true) {}

  // The signals are linearised `about` one belief. A law's site is the one that turns the `cavity`
  // into a Gaussian with the moments that the law itself would give it (Minka 2001,
  // arXiv:1301.2294). `last_bends` are those of the step that led to the row, or null.
  void find(Potential& site, RowErrors& errors, const Row& row, const Belief& about,
            const Belief& cavity, const LaneMatrix* last_bends);

  // Set in a lane whenever a signal turns back within the belief, as a square does near zero. Its
  // values can then be met in two places, of which a Gaussian knows only one.
  LaneFlags has_folded = LaneFlags::Constant(false);

 private:
  void look_for_fold(int signal);
  void soften_exact_series(RowErrors& errors, const LaneMatrix* last_bends) const;
  void add_errors(Potential& site, const RowErrors& errors, const Row& row);
  void add_law(Potential& site, int series, const Row& row);

  Evaluator* evaluator_;
  const Model* model_;
  AdditiveErrors errors_;
  Quadrature quadrature_;
  Spread spread_;
  Matrix points_;
  Matrix values_;
  Linearised signals_;
  Belief predicted_;  // of all the signals, under the cavity
  Belief own_;
  LaneRoot root_;
  LaneMatrix directions_;
  LaneMatrix offsets_;
  LaneMatrix inverse_sds_;
};

}  // namespace nestedsmoother
