// The Kalman update: conditioning a Gaussian on other variables that are jointly Gaussian with it.
//
// With S = L L' their variance, C the Gaussian's covariance with them, and r their residual, one
// factorisation of [S; C; r'] gives K = C inverse(L') and w = inverse(L) r. The mean then gains K
// w, and the covariance loses K K'.
#pragma once

#include <cmath>

#include "gaussian/algebra.h"

namespace nestedsmoother {

template <typename Algebra>
class Conditioner {
 public:
  explicit Conditioner(Algebra& algebra) : algebra_(&algebra) {}

  // Makes room for `given` variables, a Gaussian of `size`, and residuals for `members`, if any.
  // The caller then fills the three parts, and factors them.
  void prepare(int given, int size, int members) {
    has_peaks_ = false;
    given_ = given;
    size_ = size;
    members_ = members;
    rows_ = residual_row() + (members > 0 ? Algebra::rows_for(members) : 0);
    panel_ = algebra_->panel(storage_, rows_, given);
  }
  // The same, for variables from `first` in a joint covariance whose leading ones are the Gaussian.
  void prepare(const Matrix& joint, int first, int given, int size) {
    prepare(given, size, 0);
    algebra_->take_lower(variance(), joint, {first, first, given, given});
    algebra_->take(cross(), joint, {0, first, size, given});
  }
  void factor() { algebra_->factor(panel_, rows_, given_); }
  // Turns new residuals into w, with the S and C that are factored already.
  void whiten() { algebra_->solve(variance(), residuals(), given_, members_); }

  // S, C and r until they are factored; then L, K and w.
  Panel variance() const { return panel_; }
  Panel cross() const { return panel_.at(Algebra::aligned(given_), 0); }
  View residuals() const { return panel_.row(residual_row()); }

  // By default, an S without full rank gives NaN.
  void add_log_densities(double* out, double without_variance = std::nan("")) const {
    kernels().add_log_density(out, {residuals(), panel_.diagonal(), !Algebra::kPacked, given_,
                                    members_, without_variance, has_peaks_ ? peaks_[0] : nullptr});
  }
  // For a pack whose factors will serve many rows.
  void keep_peaks() {
    peaks_.reset(2, algebra_->width());
    kernels().add_log_density(
        peaks_[0], {{peaks_[1], 0}, panel_.diagonal(), false, given_, members_, std::nan("")});
    has_peaks_ = true;
  }

  // With one covariance: of one member's residuals, or of none.
  double log_density(int member) const { return log_density_of(residuals().at(0, member)); }
  double log_density_at_mean() const {
    static constexpr double kZeros[kLanes] = {};
    return log_density_of({kZeros, 0});
  }

  // Adds K w to the means.
  void shift(View means, ConstView whitened, int members) const {
    algebra_->shift(means, cross(), whitened, {size_, members, given_});
  }

  // out = (the leading `size` rows of `before`) - K K'. They may be one matrix, if of that size.
  void shrink(Matrix& out, const Matrix& before, int size) const {
    algebra_->shape(out, size);
    algebra_->gram(out, &before, {cross(), size, size, given_, -1.0});
    algebra_->symmetrise(out, size);
    // Only rounding makes a variance negative: that state is known exactly.
    algebra_->clear_negative_variances(out, size);
  }

  // For whitened variables that are not known exactly, but get the covariance C C': it loses K K'
  // and gains K C C' K'. root(lane)(i, k) is an entry of C - I, which is lower triangular.
  template <typename Root>
  void rescale(Matrix& covariance, int lanes, const Root& root) {
    const Panel scaled = algebra_->panel(scaled_, size_, given_);
    copy_panel(scaled, cross(), size_, given_, algebra_->width());
    for (int lane = 0; lane < lanes; ++lane) {
      const auto entry = root(lane);
      for (int a = 0; a < given_; ++a) {
        for (int k = 0; k <= a; ++k) {
          const double share = entry(a, k);
          for (int i = 0; i < size_; ++i)
            scaled.entry(i, k)[lane] += share * cross().entry(i, a)[lane];
        }
      }
    }
    algebra_->gram(covariance, &covariance, {scaled, size_, size_, given_, 1.0});
    shrink(covariance, covariance, size_);
  }
  int given() const { return given_; }

  // Draws the given variables, and moves the Gaussian's means by what the draw says about them.
  void draw(View given_means, View means, ConstView normals, int members) const {
    algebra_->shift(given_means, variance(), normals, {given_, members, given_});
    shift(means, normals, members);
  }
  // Lets another worker apply a factorisation that this one has made.
  void borrow(const Conditioner& other) {
    if (&other == this) return;
    given_ = other.given_;
    size_ = other.size_;
    panel_ = other.panel_;
  }

 private:
  double log_density_of(ConstView whitened) const {
    double out[kLanes] = {};
    kernels().add_log_density(out, {whitened, panel_.diagonal(), true, given_, 1, std::nan("")});
    return out[0];
  }
  int residual_row() const { return Algebra::aligned(given_) + Algebra::aligned(size_); }

  Algebra* algebra_;
  int given_ = 0;
  int size_ = 0;
  int members_ = 0;
  int rows_ = 0;
  Matrix storage_;
  Matrix scaled_;
  Matrix peaks_;
  bool has_peaks_ = false;
  Panel panel_;
};

}  // namespace nestedsmoother
