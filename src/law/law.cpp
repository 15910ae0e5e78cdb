#include "law/law.h"

#include <array>

namespace nestedsmoother {
namespace {

class Named : public Law {
 public:
  explicit Named(const NamedLaw& own) : own_(own) {
    arguments_ = own.argument_count;
    is_discrete_ = own.support == range::kCounts || own.support == range::kPoints;
    scratch_rows_ = 2;
  }

  void log_density(double* out, ConstView arguments, double value, View scratch,
                   int lanes) const override {
    own_.log_density(out, arguments, value, scratch, lanes);
  }
  void draw(double* out, ConstView arguments, const Randomness& randomness, View /*scratch*/,
            int lanes) const override {
    own_.draw(out, arguments, randomness, lanes);
  }
  Moments moments(ConstView arguments) const override {
    return own_.moments(gather(arguments).data());
  }
  Tails tails(ConstView arguments, double value) const override {
    if (std::isinf(value)) return value < 0 ? Tails{0, 1} : Tails{1, 0};
    return own_.tails(gather(arguments).data(), value);
  }
  double quantile(ConstView arguments, double probit) const override {
    return own_.quantile(gather(arguments).data(), probit);
  }
  void quantiles(double* probits, ConstView arguments, int lanes) const override {
    if (!own_.draws_quantiles) return Law::quantiles(probits, arguments, lanes);
    own_.draw(probits, arguments, {probits, probits}, lanes);
  }
  double probit(ConstView arguments, double value) const override {
    if (std::isinf(value)) return value;
    return own_.probit(gather(arguments).data(), value);
  }
  bool list_values(std::vector<Chance>& out, ConstView arguments, double factor) const override {
    constexpr double kMostValues = 32;
    if (!is_discrete_) return false;
    const Moments own = moments(arguments);
    if (own.variance == 0) {
      out.push_back({own.mean, factor});
      return true;
    }
    if (tails(arguments, kMostValues).above != 0) return false;
    Tails before{0, 1};
    for (int count = 0; before.above > 0; ++count) {
      const Tails after = tails(arguments, count);
      const double chance =
          after.below < 0.5 ? after.below - before.below : before.above - after.above;
      if (chance > kLeastRate * 1e10) out.push_back({1.0 * count, factor * chance});
      before = after;
    }
    return true;
  }

 private:
  std::array<double, kMostOwnArguments> gather(ConstView arguments) const {
    std::array<double, kMostOwnArguments> own{};
    for (int k = 0; k < arguments_; ++k) own[k] = arguments[k][0];
    return own;
  }

  NamedLaw own_;
};

}  // namespace

LawPointer named_law(const std::string& name) {
  return std::make_shared<Named>(law_kernels().find_law(name));
}

}  // namespace nestedsmoother
