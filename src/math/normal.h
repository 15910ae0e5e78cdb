// The standard normal distribution. R's own functions must not be called from a worker.
#pragma once

#include <algorithm>
#include <cmath>

namespace nestedsmoother {

inline double normal_density(double x) { return 0.3989422804014327 * std::exp(-x * x / 2); }
inline double normal_below(double x) { return std::erfc(-x * 0.7071067811865476) / 2; }

// The probabilities on the two sides of a point. The smaller keeps its precision.
struct Tails {
  double below;
  double above;
};

inline Tails normal_tails(double x) {
  const double smaller = normal_below(-std::abs(x));
  return x < 0 ? Tails{smaller, 1 - smaller} : Tails{1 - smaller, smaller};
}

// The point with such tails, within 37 sds: formula 26.2.23 of Abramowitz and Stegun (1964), and
// then a step of Halley's method.
inline double normal_quantile(Tails tails) {
  const double smaller = std::clamp(std::min(tails.below, tails.above), 1e-300, 0.5);
  const double t = std::sqrt(-2 * std::log(smaller));
  double x = (2.515517 + t * (0.802853 + t * 0.010328)) /
                 (1 + t * (1.432788 + t * (0.189269 + t * 0.001308))) -
             t;
  const double step = (normal_below(x) - smaller) / normal_density(x);
  x -= step / (1 + x * step / 2);
  return tails.below < tails.above ? x : -x;
}

}  // namespace nestedsmoother
