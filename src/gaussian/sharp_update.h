// The Kalman update for a value that is far sharper than its prediction. The usual form subtracts
// two nearly equal variances, which leaves only rounding once their ratio nears 1e16.
//
// Here the series go in one at a time, and each new covariance is a sum of two parts: what would be
// left if the signal were known exactly, and what the error of the series gives back. The first
// part is exactly zero for all that the signal determines, and the second has no subtraction.
#pragma once

#include <limits>

#include "gaussian/conditioner.h"

namespace nestedsmoother {

template <typename Algebra>
class SharpUpdate {
 public:
  // Works out the update of each covariance that needs it. The conditioner must hold the variance
  // of the signals without their errors, and the residuals of `members`.
  void prepare(const Conditioner<Algebra>& conditioner, const Matrix& covariance, int size,
               const Noise& errors, const std::vector<int>& series, int members) {
    size_ = size;
    members_ = Algebra::kPacked ? 1 : members;
    given_ = length(series);
    find_lanes(conditioner, errors, series, Algebra::kPacked ? members : 1);
    if (lanes_.size() > joints_.size()) joints_.resize(lanes_.size());
    for (int k = 0; k < length(lanes_); ++k) {
      gather(joints_[k], conditioner, covariance, lanes_[k]);
      for (int a = 0; a < given_; ++a) condition(joints_[k], a, errors.sds[series[a]][lanes_[k]]);
    }
  }

  // These two replace what Conditioner::factor() and shrink() have made of those covariances.
  void mend_factors(const Conditioner<Algebra>& conditioner) const {
    for (int k = 0; k < length(lanes_); ++k) {
      const Matrix& joint = joints_[k];
      for (int a = 0; a < given_; ++a) {
        for (int b = a; b < given_; ++b)
          conditioner.variance().entry(b, a)[lanes_[k]] = joint[b][a];
        for (int i = 0; i < size_; ++i)
          conditioner.cross().entry(i, a)[lanes_[k]] = joint[given_ + i][a];
        for (int j = 0; j < members_; ++j)
          conditioner.residuals()[a][lanes_[k] + j] = joint[a][given_ + size_ + j];
      }
    }
  }
  void mend_covariance(Matrix& covariance) const {
    for (int k = 0; k < length(lanes_); ++k) {
      for (int i = 0; i < size_; ++i) {
        for (int j = 0; j <= i; ++j) {
          Algebra::entry(covariance, i, j)[lanes_[k]] =
              Algebra::entry(covariance, j, i)[lanes_[k]] = joints_[k][given_ + i][given_ + j];
        }
      }
    }
  }

 private:
  void find_lanes(const Conditioner<Algebra>& conditioner, const Noise& errors,
                  const std::vector<int>& series, int count) {
    constexpr double kSharp = 1e8;  // up to this ratio, the usual form keeps half of its digits
    lanes_.clear();
    for (int a = 0; errors.correlation->independent() && a < given_; ++a) {
      const double* const variances = conditioner.variance().entry(a, a);
      const double* const sds = errors.sds[series[a]];
      for (int lane = 0; lane < count; ++lane) {
        if (variances[lane] > kSharp * sds[lane] * sds[lane]) lanes_.push_back(lane);
      }
    }
    std::sort(lanes_.begin(), lanes_.end());
    lanes_.erase(std::unique(lanes_.begin(), lanes_.end()), lanes_.end());
  }

  // The lower triangle of the covariance of the signals and then the states. The rows of the
  // signals go on with the residuals.
  void gather(Matrix& joint, const Conditioner<Algebra>& conditioner, const Matrix& covariance,
              int lane) const {
    joint.reshape(given_ + size_, given_ + size_ + members_);
    for (int a = 0; a < given_; ++a) {
      for (int b = a; b < given_; ++b) joint[b][a] = conditioner.variance().entry(b, a)[lane];
      for (int i = 0; i < size_; ++i) joint[given_ + i][a] = conditioner.cross().entry(i, a)[lane];
      std::copy_n(conditioner.residuals()[a] + lane, members_, joint[a] + given_ + size_);
    }
    for (int i = 0; i < size_; ++i) {
      for (int j = 0; j <= i; ++j)
        joint[given_ + i][given_ + j] = Algebra::entry(covariance, i, j)[lane];
    }
  }

  // Takes in signal `a`, whose column becomes that of the Cholesky factor.
  void condition(Matrix& joint, int a, double error_sd) {
    constexpr double kRounding = 32 * std::numeric_limits<double>::epsilon();
    const int end = given_ + size_;
    const double signal = std::max(joint[a][a], 0.0);
    const double total = signal + error_sd * error_sd;
    const double given_back = signal == 0 ? 0 : signal / total * error_sd * error_sd;
    slopes_.resize(end);
    is_free_.resize(end);
    for (int u = a + 1; u < end; ++u) {
      slopes_[u] = signal == 0 ? 0 : joint[u][a] / signal;
      const double left = joint[u][u] - slopes_[u] * joint[u][a];
      is_free_[u] = left <= kRounding * joint[u][u] ? 0 : 1;
      for (int v = a + 1; v <= u; ++v) {
        joint[u][v] = is_free_[u] * is_free_[v] * (joint[u][v] - slopes_[u] * joint[v][a]) +
                      slopes_[u] * given_back * slopes_[v];
      }
    }
    const double root = joint[a][a] = std::sqrt(total);
    const double inverse = root == 0 ? 0 : 1 / root;
    for (int u = a + 1; u < end; ++u) joint[u][a] *= inverse;
    for (int j = end; j < end + members_; ++j) {
      joint[a][j] *= inverse;
      for (int b = a + 1; b < given_; ++b) joint[b][j] -= joint[b][a] * joint[a][j];
    }
  }

  int given_ = 0;
  int size_ = 0;
  int members_ = 0;  // for each covariance
  std::vector<int> lanes_;
  std::vector<Matrix> joints_;
  std::vector<double> slopes_;   // of each variable on the signal
  std::vector<double> is_free_;  // zero for a variable that the signal determines, and else one
};

}  // namespace nestedsmoother
