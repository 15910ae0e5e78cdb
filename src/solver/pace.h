// Hands out the steps to a row. If the model has a tolerance, it cuts each into parts that meet it
// for a batch of members, that end wherever the drift switches, and that average the fast states
// where that pays. It starts afresh at
// each row, so that no result depends on how rows arrive.
#pragma once

#include <optional>

#include "solver/crossings.h"
#include "solver/step_error.h"

namespace nestedsmoother {

class Slowing;

class Pace {
 public:
  explicit Pace(Solver& solver, Columns columns = Columns::kMembers);
  Pace(const Pace&) = delete;
  Pace& operator=(const Pace&) = delete;
  ~Pace();

  // For `offsets`, see StepError::begin().
  void begin(const Row& row, ConstView states, int members, ConstView offsets = {}) {
    way_ = Way(row, *model_);
    if (error_) begin_adapting(row, states, members, offsets);
  }
  bool done() const { return way_.done() && elapsed_ == whole_.length; }
  // The members must be where the last step left them. One that no step can follow becomes NaN.
  Step next(View states) {
    Step step = error_ ? adapt(states) : way_.next();
    if (is_for_guide_ && solver_->process() != nullptr && step.scheme != SchemeKind::kJump)
      solver_->process()->allow_steering(step, states);
    return step;
  }

  StepCounts counts() const { return counts_; }

 private:
  // How a scheme that averages has fared in this row.
  struct Attempts {
    SchemeKind scheme = SchemeKind::kHomogenised;
    double proposed = 0;
    // The steps that it rests for after a failure, and how many of them are left.
    int rest = 0;
    int rest_left = 0;
    int tails = 1;
  };

  void begin_adapting(const Row& row, ConstView states, int members, ConstView offsets);
  Step adapt(View states);
  std::optional<Step> average(ConstView states);
  std::optional<Step> average(ConstView states, Attempts& attempts, double least);
  void reconsider_speed(ConstView states);
  void set_fast_speed(double speed);
  double longest_step(SchemeKind scheme) const;
  void accept(ConstView states, const Step& step, bool is_last);
  void pass(const Step& step, bool is_last);
  Step trial(double length, SchemeKind scheme) const;
  double measure(ConstView states, Step& step);
  double next_switch(ConstView states);
  void reconsider_scheme(ConstView states);
  void check_progress();
  bool is_too_rough(ConstView states, const Step& step);

  Solver* solver_;
  const Model* model_;
  bool is_short_run_;
  bool is_for_guide_;
  std::optional<StepError> error_;
  std::optional<Crossings> crossings_;
  Way way_;
  int members_ = 0;
  double gap_ = 0;
  int taken_ = 0;
  StepCounts counts_{};
  SchemeKind scheme_ = SchemeKind::kRungeKutta;
  double proposed_ = 0;
  double last_length_ = 0;
  int untried_left_ = 0;
  Attempts homogenising_;
  Attempts linearising_;
  std::unique_ptr<Slowing> slowing_;  // made when first needed
  double fast_speed_ = 1;
  int next_slowing_ = 0;  // the step at which it gets another try
  int slowing_rest_ = 0;  // after its next failure
  double slowed_until_ = 0;
  double length_before_slowing_ = 0;
  Step whole_{};  // that is being cut
  int parts_ = 0;
  double elapsed_ = 0;
  double last_checked_ = 0;
  bool has_stalled_ = false;
  double horizon_ = 0;  // within the whole step: the next switch, or else the end
  Matrix switches_before_;
  Matrix switches_;
  Matrix roughness_;
};

}  // namespace nestedsmoother
