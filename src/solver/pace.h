// Hands out the steps to a row. If the model has a tolerance, it cuts each into parts that meet it
// for a batch of members, and that end wherever the drift switches. It starts afresh at
// each row, so that no result depends on how rows arrive.
#pragma once

#include <optional>

#include "solver/crossings.h"
#include "solver/step_error.h"

namespace nestedsmoother {

class Pace {
 public:
  explicit Pace(Solver& solver, Columns columns = Columns::kMembers);

  // For `offsets`, see StepError::begin().
  void begin(const Row& row, ConstView states, int members, ConstView offsets = {}) {
    way_ = Way(row, *model_);
    if (error_) begin_adapting(row, states, members, offsets);
  }
  bool done() const { return way_.done() && elapsed_ == whole_.length; }
  // The members must be where the last step left them. One that no step can follow becomes NaN.
  Step next(View states) { return error_ ? adapt(states) : way_.next(); }

  // How many steps were chosen for this row, and how many of them were stiff.
  int chosen() const { return chosen_; }
  int stiff() const { return stiff_; }

 private:
  void begin_adapting(const Row& row, ConstView states, int members, ConstView offsets);
  Step adapt(View states);
  Step trial(double length, SchemeKind scheme) const;
  double measure(ConstView states, const Step& step);
  double next_switch(ConstView states);
  void reconsider_scheme(ConstView states);
  void check_progress();

  Solver* solver_;
  const Model* model_;
  std::optional<StepError> error_;
  std::optional<Crossings> crossings_;
  Way way_;
  int members_ = 0;
  double gap_ = 0;
  int taken_ = 0;
  int chosen_ = 0;
  int stiff_ = 0;
  SchemeKind scheme_ = SchemeKind::kRungeKutta;
  double proposed_ = 0;
  Step whole_{};  // that is being cut
  int parts_ = 0;
  double elapsed_ = 0;
  double last_checked_ = 0;
  bool has_stalled_ = false;
  double horizon_ = 0;  // within the whole step: the next switch, or else the end
  Matrix switches_before_;
  Matrix switches_;
};

}  // namespace nestedsmoother
