// Quantiles of laws that have only their tails in closed form. Each is asked for by its probit.
#pragma once

#include <limits>
#include <utility>

#include "math/incomplete_beta.h"

namespace nestedsmoother {

constexpr double kUndefined = std::numeric_limits<double>::quiet_NaN();

// Whether a point with these tails lies at or above the quantile with the `wanted` ones.
inline bool reaches(Tails tails, Tails wanted) {
  return wanted.below < wanted.above ? tails.below >= wanted.below : tails.above <= wanted.above;
}

// The secant method, on a scale x where the probit is nearly a straight line. It halves the bracket
// whenever a step would leave it. Returns that x.
template <typename TailsAt>
double solve_for_probit(const TailsAt& tails_at, double x, double probit) {
  constexpr int kMostSteps = 100;
  double low = -700;
  double high = 700;
  double last_x = kUndefined;
  double last_miss = kUndefined;
  for (int steps = 0; steps < kMostSteps; ++steps) {
    const double miss = normal_quantile(tails_at(x)) - probit;
    if (std::isnan(miss)) return kUndefined;
    if (std::abs(miss) < 1e-13 || (miss == last_miss && std::abs(miss) < 1e-6)) break;
    (miss > 0 ? high : low) = x;
    const double next = x - miss * (steps == 0 ? 1 : (x - last_x) / (miss - last_miss));
    last_x = std::exchange(x, next > low && next < high ? next : (low + high) / 2);
    last_miss = miss;
  }
  return x;
}

// The least count that reaches the probit. Its steps double away from the guess, and then halve.
template <typename TailsAt>
double find_count(const TailsAt& tails_at, double guess, double probit) {
  constexpr double kLargestCount = 1e15;
  if (!(guess < kLargestCount)) return std::floor(guess);
  const Tails wanted = normal_tails(probit);
  const auto is_enough = [&](double count) {
    return count >= kLargestCount || (count >= 0 && reaches(tails_at(count), wanted));
  };
  double high = std::floor(std::max(guess, 0.0));
  double low = high - 1;
  double step = 1;
  for (; !is_enough(high); step *= 2) low = std::exchange(high, high + step);
  for (; is_enough(low); step *= 2) high = std::exchange(low, low - step);
  while (high - low > 1) {
    const double middle = std::floor((low + high) / 2);
    (is_enough(middle) ? high : low) = middle;
  }
  return high;
}

// Of a binomial count with this mean and chance, or of a Poisson count if the chance is zero.
inline Tails count_tails(double mean, double chance, double value) {
  const double count = std::floor(value);
  if (count < 0) return {0, 1};
  if (chance == 0) {
    const Tails tails = gamma_tails(count + 1, mean);
    return {tails.above, tails.below};
  }
  const double size = std::round(mean / chance);
  return count >= size ? Tails{1, 0} : beta_tails(size - count, count + 1, 1 - chance, chance);
}

[[gnu::noinline]] inline double count_quantile(double mean, double chance, double guess,
                                               double probit) {
  return find_count([&](double count) { return count_tails(mean, chance, count); }, guess, probit);
}

}  // namespace nestedsmoother
