// Where the drift switches on the states. A step that enters and leaves a short pulse between two
// of its stages would show no error at all. So the guards of the switches are followed along each
// trial step, and no step may take a member through two crossings. A lone one shows in the step's
// error, and for a few members without noise it is then located to within rounding.
#pragma once

#include <array>

#include "solver/solver.h"

namespace nestedsmoother {

class Crossings {
 public:
  static constexpr double kNoLimit = std::numeric_limits<double>::infinity();

  struct Verdict {
    double limit = kNoLimit;  // if there is one, the trial is void, and the next is no longer
    bool is_excused = false;  // a step across a switch, so short that its error cannot count
  };

  explicit Crossings(Solver& solver);

  // Before the first part of a whole step.
  void begin(const Step& whole, int members);
  // The time within which a crossing that is being located lies.
  double bracket() const { return bracket_; }
  // Of a trial that has led to `ends`, and whose error may be too large.
  Verdict judge(ConstView states, ConstView ends, const Step& step, bool has_failed);
  // The last trial will be taken.
  void accept(const Step& step);

 private:
  static constexpr int kSamples = 4;  // at equal distances along the step, its ends among them

  struct Crossing {
    double share = kNoLimit;  // of the step
    int guard = -1;
    bool exists() const { return guard >= 0; }
  };
  // The earliest of each kind, over all the members.
  struct Found {
    Crossing any;
    Crossing quiet;
    Crossing inner;
    Crossing pair;  // its share lies between two crossings of one member
  };

  bool is_gentle(ConstView states, ConstView ends, const Step& step);
  void evaluate(int sample, ConstView states, const Step& step);
  void sample(ConstView states, const Step& step);
  void follow(int guard, int member);
  void note(int guard, int member, double share);
  Verdict locate(const Crossing& crossing, const Step& step);
  void count_against(int guard, const Step& step);

  Solver* solver_;
  const Model* model_;
  int members_ = 0;
  double whole_length_ = 0;
  double bracket_ = kNoLimit;
  Found found_;
  std::vector<double> firsts_;  // each member's earliest crossing
  std::vector<int> counts_;     // of the steps that each guard has cut since `counted_from_`
  double counted_from_ = 0;
  std::vector<bool> is_chattering_;
  Matrix inside_;
  std::array<Matrix, kSamples> values_;
};

}  // namespace nestedsmoother
