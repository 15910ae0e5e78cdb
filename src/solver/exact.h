// The exact step of dx = (J x + b) dt + noise of covariance S dt, with J, b and S constant over it:
// x becomes F x + G b + noise of covariance Q. Taylor series give the three over a short time,
// which is then doubled until it is the step's.
#pragma once

#include <array>

#include "solver/diffusion.h"
#include "solver/scheme.h"

namespace nestedsmoother {

class ExactScheme : public Scheme {
 public:
  ExactScheme(Evaluator& evaluator, const Drift& drift, Diffusion& diffusion);

  void advance(View states, int members, const Step& step, bool linearise) override;
  void carry(View directions, int blocks) override;
  const std::vector<Entry>& links() const override { return drift_->pattern(); }
  int reach() const override { return size_; }

  // Of the last step. Entry (i, j) of Q is row i * size + j.
  ConstView noise() const { return kept_[present_].noise; }
  // With a standard normal row for each state. Parameters that differ must fill kLanes lanes.
  void add_draws(View states, ConstView normals, int members);

 private:
  // Each matrix has an entry a row, and a set of parameters in each lane.
  struct Solution {
    std::uint64_t revision = 0;
    double length = 0;
    std::vector<double> terms;  // of J and S, as other parameters may give the same
    Matrix map;                 // F
    Matrix integral;            // G
    Matrix noise;               // Q
    Matrix root;                // of Q, lower triangular; empty until it is needed
  };

  void advance_runs(View states, int members);
  void find_roots(Solution& solution);
  void find_solution(const Step& step, bool is_steady);
  void solve(Solution& out, const Step& step);
  void solve_in_registers(Solution& out, double length) const;
  int choose_halvings(double length);
  void find_noise_rate(Matrix& out) const;
  void sum_series(Solution& out);
  void keep_slow_rates(Matrix& squared, const Matrix& map);
  void double_time(Solution& out, int round);
  void multiply(Matrix& out, const Matrix& left, ConstView right, int blocks) const;
  void transpose(Matrix& out, const Matrix& in) const;
  void scale_by_time(Matrix& matrix) const;

  Evaluator* evaluator_;
  const Drift* drift_;
  Diffusion* diffusion_;
  int size_;
  bool is_chain_ = true;
  int lanes_ = 0;
  RowProgram linked_;
  // Gaps that are meant to be equal differ in their last bits, and so have a few lengths.
  std::array<Solution, 4> kept_;
  std::size_t present_ = 0;
  std::vector<int> halvings_;  // of each lane, or empty if they all have the same few
  Matrix short_time_;
  Matrix changes_;  // the diagonal of F, less one
  Matrix zeros_;
  Matrix jacobian_;
  Matrix products_;  // of the diffusion
  std::vector<double> terms_;
  Matrix offsets_;
  std::array<Matrix, 3> scratch_;
};

}  // namespace nestedsmoother
