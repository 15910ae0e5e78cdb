// A finite mixture of laws. Its weights are scaled to add up to one.
#include "law/law.h"
#include "law/search.h"

namespace nestedsmoother {
namespace {

class Mixed : public Law {
 public:
  explicit Mixed(std::vector<LawPointer> laws) {
    is_discrete_ = is_mixture_ = true;
    scratch_rows_ = kOwnRows;
    for (LawPointer& law : laws) {
      parts_.push_back({std::move(law), arguments_, scratch_rows_, 0});
      const Law& own = *parts_.back().law;
      arguments_ += own.arguments();
      scratch_rows_ += own.scratch_rows();
      is_discrete_ = is_discrete_ && own.is_discrete();
    }
    for (Part& part : parts_) part.weight = arguments_++;
  }

  // A value that has a probability of its own owes nothing to the parts that have a density.
  void log_density(double* out, ConstView arguments, double value, View scratch,
                   int lanes) const override {
    constexpr double kNone = -std::numeric_limits<double>::infinity();
    for (double* sums : {out, scratch[kSums]}) std::fill_n(sums, padded(lanes), kNone);
    for (const Part& part : parts_) {
      part.law->log_density(scratch[kValues], arguments.at(part.first, 0), value,
                            scratch.at(part.scratch, 0), lanes);
      for (int j = 0; j < lanes; ++j) scratch[kShares][j] = share(part, arguments.at(0, j));
      law_kernels().add_in_logs(part.law->is_discrete() ? out : scratch[kSums], scratch[kValues],
                                scratch[kShares], lanes);
    }
    for (int j = 0; j < lanes; ++j) out[j] = out[j] == kNone ? scratch[kSums][j] : out[j];
  }

  // The seed chooses the part.
  void draw(double* out, ConstView arguments, const Randomness& randomness, View scratch,
            int lanes) const override {
    if (randomness.realism == Realism::kSmooth) {
      for (int j = 0; j < lanes; ++j) {
        const Moments own = moments(arguments.at(0, j));
        out[j] = own.mean + std::sqrt(own.variance) * randomness.normals[j];
      }
      return;
    }
    double* const left = scratch[kSums];
    law_kernels().uniforms(left, randomness, lanes);
    std::fill_n(out, lanes, kUndefined);
    for (int k = 0; k < length(parts_); ++k) {
      const Part& part = parts_[k];
      part.law->draw(scratch[kValues], arguments.at(part.first, 0), randomness.branch(k),
                     scratch.at(part.scratch, 0), lanes);
      for (int j = 0; j < lanes; ++j) {
        const double own = share(part, arguments.at(0, j));
        if (left[j] > 0 && own > 0) out[j] = scratch[kValues][j];
        left[j] -= own;
      }
    }
  }

  Moments moments(ConstView arguments) const override {
    Moments all{0, 0};
    double total = 0;
    for_parts(arguments, [&](const Law& law, ConstView own, double share) {
      const Moments moments = law.moments(own);
      const double gap = moments.mean - all.mean;
      total += share;
      all.mean += gap * share / total;
      all.variance += share * (moments.variance + gap * (moments.mean - all.mean));
    });
    return all;
  }

  Tails tails(ConstView arguments, double value) const override {
    Tails all{0, 0};
    for_parts(arguments, [&](const Law& law, ConstView own, double share) {
      const Tails tails = law.tails(own, value);
      all = {all.below + share * tails.below, all.above + share * tails.above};
    });
    return all;
  }

  // It lies between those of the parts.
  double quantile(ConstView arguments, double probit) const override {
    constexpr int kMostHalvings = 200;
    double low = std::numeric_limits<double>::infinity();
    double high = -low;
    for_parts(arguments, [&](const Law& law, ConstView own, double share) {
      const double value = law.quantile(own, probit) + 0 * share;
      low = std::min(value, low);
      high = std::max(value, high);
    });
    const Tails wanted = normal_tails(probit);
    if (std::isnan(low + high) || reaches(tails(arguments, low), wanted)) return low;
    for (int k = 0; k < kMostHalvings; ++k) {
      const double middle = low < 0 && high > 0 ? 0 : (low + high) / 2;
      if (middle == low || middle == high) break;
      (reaches(tails(arguments, middle), wanted) ? high : low) = middle;
    }
    return high;
  }

  bool list_values(std::vector<Chance>& out, ConstView arguments, double factor) const override {
    bool is_short = true;
    for_parts(arguments, [&](const Law& law, ConstView own, double share) {
      is_short = is_short && law.list_values(out, own, factor * share);
    });
    return is_short;
  }

 private:
  enum Row { kValues, kShares, kSums, kOwnRows };
  // The rows at which its arguments and its scratch begin, and that of its weight.
  struct Part {
    LawPointer law;
    int first;
    int scratch;
    int weight;
  };

  // A weight below zero counts as zero.
  double share(const Part& part, ConstView arguments) const {
    double total = 0;
    for (const Part& each : parts_) total += std::max(arguments[each.weight][0], 0.0);
    return std::max(arguments[part.weight][0], 0.0) / total;
  }

  template <typename Visit>
  void for_parts(ConstView arguments, const Visit& visit) const {
    for (const Part& part : parts_) {
      const double own = share(part, arguments);
      if (own != 0) visit(*part.law, arguments.at(part.first, 0), own);
    }
  }

  std::vector<Part> parts_;
};

}  // namespace

LawPointer mixture_law(std::vector<LawPointer> parts) {
  return std::make_shared<Mixed>(std::move(parts));
}

}  // namespace nestedsmoother
