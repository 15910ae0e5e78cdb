// A Gaussian guess, at each step to some rows, at the likelihood of the rows still to come.
//
// A Gaussian filter goes forwards, and linearises each step and each row. An information filter
// then goes backwards, and gives the guesses. They say how to shift and shrink the noise of each
// step, and which members to resample. The particle filter is unbiased however poor they are
// (Guarniero, Johansen and Lee 2017, doi:10.1080/01621459.2016.1222291).
#pragma once

#include "guide/noise_sizer.h"
#include "guide/sites.h"
#include "math/worker.h"
#include "solver/pace.h"

namespace nestedsmoother {

struct GuidedRow {
  Row row;
  int first_move = 0;
  int end_move = 0;
  StepCounts steps{};
  RowErrors errors;
  Potential departure;  // for this row and the later ones, as the way to it begins
  Potential site;
  Potential ahead;  // for the later ones alone, on arrival
};

class Guide {
 public:
  explicit Guide(Solver& solver);

  // For at most `most` rows, from one at a position in its table. `start` is of the states before
  // it. The guide ends sooner if its Gaussian overflows in a lane that `is_alive`, or when it has
  // used up its memory. Each pass after the first linearises about the last one's smoothed states.
  void build(const Row& first, int position, int most, const Belief& start,
             const LaneFlags& is_alive, int most_passes, const Worker& worker);

  const LaneFlags& has_folded() const { return sites_.has_folded; }
  int rows() const { return row_count_; }
  const GuidedRow& row(int index) const { return rows_[index]; }
  const GuidedMove& move(int index) const { return moves_[index]; }

 private:
  bool add_row(GuidedRow& own);
  void place_pacing_points(const Spread& spread);
  GuidedMove& add_move(const Belief& about);
  ConstView probing_normals(int sources);
  void linearise(GuidedMove& own);
  void reduce_sources(GuidedMove& own);
  void drop_idle_directions(GuidedMove& own);
  void predict(GuidedMove& own);
  void observe(GuidedRow& own, const Belief& about, const Belief& cavity);
  bool is_lost() const;
  bool refine(const Belief& start, const Worker& worker);
  void go_back(const Worker& worker);
  void go_back_over(GuidedMove& own, const Row& row, bool is_last);

  Solver* solver_;
  const Model* model_;
  Mover mover_;
  Pace pace_;
  SiteFinder sites_;
  NoiseSizer sizer_;
  Focuser focuser_;
  // These keep their memory from one guide to the next, so only their first entries count.
  std::vector<GuidedRow> rows_;
  std::vector<GuidedMove> moves_;
  int row_count_ = 0;
  int move_count_ = 0;
  LaneFlags is_alive_;
  Belief belief_;        // as the forward pass stands
  Potential potential_;  // as the backward pass stands
  LaneMatrix missed_;    // see predict()
  Lanes farthest_move_;  // of a Gaussian in the last pass, in sds
  bool is_settled_ = false;
  // Scratch.
  Belief next_;
  Belief about_;
  LaneMatrix product_;
  Matrix points_;
  Matrix normals_;
};

}  // namespace nestedsmoother
