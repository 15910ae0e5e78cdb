// A law that is kept between two limits.
#include <array>

#include "law/law.h"
#include "law/search.h"

namespace nestedsmoother {
namespace {

class Truncated : public Law {
 public:
  explicit Truncated(LawPointer law) : law_(std::move(law)) {
    arguments_ = law_->arguments() + 2;
    is_discrete_ = law_->is_discrete();
    scratch_rows_ = law_->scratch_rows();
  }

  void log_density(double* out, ConstView arguments, double value, View scratch,
                   int lanes) const override {
    law_->log_density(out, arguments, value, scratch, lanes);
    for (int j = 0; j < lanes; ++j) {
      const Cut own = cut(arguments.at(0, j));
      const bool is_outside = value < own.lower || value > own.upper || own.mass <= 0;
      out[j] = is_outside ? -std::numeric_limits<double>::infinity() : out[j] - std::log(own.mass);
    }
  }

  void draw(double* out, ConstView arguments, const Randomness& randomness, View /*scratch*/,
            int lanes) const override {
    for (int j = 0; j < lanes; ++j) out[j] = quantile(arguments.at(0, j), randomness.normals[j]);
  }

  // A few counts are summed. Otherwise the quantiles get a Gauss-Hermite rule.
  Moments moments(ConstView arguments) const override {
    constexpr double kFewCounts = 40;
    constexpr std::array<std::array<double, 2>, 4> kRule{
        {{0, 8.0 / 35},
         {1.1544053947399682, 0.2401231786050127},
         {2.3667594107345415, 0.0307571239675865},
         {3.7504397177257425, 0.0005482688559722}}};
    const double middle = quantile(arguments, 0);
    double sum = 0;
    double squares = 0;
    const auto add = [&](double value, double weight) {
      sum += weight * (value - middle);
      squares += weight * square(value - middle);
    };
    const double first = is_discrete_ ? quantile(arguments, -5) : kUndefined;
    const double last = is_discrete_ ? quantile(arguments, 5) : kUndefined;
    if (last - first <= kFewCounts) {
      double below = 0;
      for (int k = 0; k <= last - first; ++k) {
        const double before = std::exchange(below, tails(arguments, first + k).below);
        add(first + k, below - before);
      }
    } else {
      for (const auto& [probit, weight] : kRule) {
        for (const double side : {-1, 1}) add(quantile(arguments, side * probit), weight);
      }
    }
    return {middle + sum, std::max(squares - square(sum), 0.0)};
  }

  Tails tails(ConstView arguments, double value) const override {
    const Cut own = cut(arguments);
    if (value < own.lower) return {0, 1};
    if (value >= own.upper) return {1, 0};
    const Tails whole = law_->tails(arguments, value);
    return {between(own.from, whole) / own.mass, between(whole, own.to) / own.mass};
  }

  double quantile(ConstView arguments, double probit) const override {
    const Cut own = cut(arguments);
    if (!(own.mass >= 0 && own.lower <= own.upper)) return kUndefined;
    const Tails share = normal_tails(probit);
    const double value =
        law_->quantile(arguments, normal_quantile({own.from.below + share.below * own.mass,
                                                   own.to.above + share.above * own.mass}));
    return std::clamp(value, own.lower, own.upper);
  }

 private:
  struct Cut {
    double lower;
    double upper;
    Tails from;
    Tails to;
    double mass;
  };

  // From the tails that have the more digits.
  static double between(Tails from, Tails to) {
    return std::max(from.below < from.above ? to.below - from.below : from.above - to.above, 0.0);
  }

  Cut cut(ConstView arguments) const {
    const double lower = arguments[arguments_ - 2][0];
    const double upper = arguments[arguments_ - 1][0];
    const Tails from = law_->tails(arguments, is_discrete_ ? std::ceil(lower) - 1 : lower);
    const Tails to = law_->tails(arguments, upper);
    return {is_discrete_ ? std::ceil(lower) : lower, is_discrete_ ? std::floor(upper) : upper, from,
            to, between(from, to)};
  }

  LawPointer law_;
};

}  // namespace

LawPointer truncated_law(LawPointer law) { return std::make_shared<Truncated>(std::move(law)); }

}  // namespace nestedsmoother
