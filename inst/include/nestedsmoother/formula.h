// What the code generated from formulas calls. Functions take doubles or vectors of members, and
// pass NaN on as R does. It uses the compiler's built-ins, as <cmath> would double the build time.
#ifndef NESTEDSMOOTHER_FORMULA_H
#define NESTEDSMOOTHER_FORMULA_H

#include "model.h"

namespace nestedsmoother::formula {

#if defined(__AVX512F__)
constexpr int kWidth = 8;
#elif defined(__AVX2__)
constexpr int kWidth = 4;
#else
constexpr int kWidth = 2;
#endif

using Vector = double __attribute__((vector_size(8 * kWidth)));
constexpr double kNan = __builtin_nan("");
constexpr double kInfinity = __builtin_inf();

// The members from `first` that fill one vector.
class Lanes {
 public:
  Lanes(const Batch& batch, int first)
      : count(batch.members - first < kWidth ? batch.members - first : kWidth),
        slow_{batch.slow.data, batch.slow.stride},
        fast_{batch.fast.data, batch.fast.stride},
        out_{batch.out.data, batch.out.stride},
        first_(first) {}

  Vector slow(int row) const { return load(slow_[row] + first_); }
  Vector fast(int row) const { return load(fast_[row] + first_); }
  template <typename Value>
  void write(int row, Value value) const {
    const Vector vector = value - Vector{};
    __builtin_memcpy(out_[row] + first_, &vector, sizeof vector);
  }

  const int count;

 private:
  static Vector load(const double* from) {
    Vector value;
    __builtin_memcpy(&value, from, sizeof value);
    return value;
  }

  Rows<const double> slow_;
  Rows<const double> fast_;
  Rows<double> out_;
  int first_;
};

inline double lane(double value, int /*index*/) { return value; }
inline double lane(Vector value, int index) { return value[index]; }

// Library functions are slow, so they skip the lanes that hold no member.
template <typename Function, typename... Values>
auto each(int count, Function function, Values... values) {
  decltype((0.0 + ... + values)) result{};
  if constexpr (sizeof result == sizeof(double)) {
    result = function(values...);
  } else {
    for (int i = 0; i < count; ++i) result[i] = function(lane(values, i)...);
  }
  return result;
}

#define NESTEDSMOOTHER_LIBRARY(name) [](auto... values) { return __builtin_##name(values...); }

template <int Exponent, typename Value>
Value power(Value base) {
  if constexpr (Exponent == 1) {
    return base;
  } else {
    const Value root = power<Exponent / 2>(base);
    return Exponent % 2 == 0 ? root * root : root * root * base;
  }
}

template <typename Test, typename Yes, typename No>
auto choose(Test test, Yes yes, No no) {
  const decltype(test + yes + no) zero{};
  const auto spread = test - zero;
  return spread != spread ? spread : spread != zero ? yes - zero : no - zero;
}

template <typename Left, typename Right, typename Comparison>
auto compare(Left left, Right right, Comparison holds) {
  const decltype(left + right) zero{};
  const auto a = left - zero;
  const auto b = right - zero;
  return a != a ? a : b != b ? b : holds(a, b) ? zero + 1.0 : zero;
}

#define NESTEDSMOOTHER_IS(left, relation, right) \
  compare(left, right, [](auto a, auto b) { return a relation b; })

template <typename Value>
Value sign(Value value) {
  return NESTEDSMOOTHER_IS(value, >, 0.0) - NESTEDSMOOTHER_IS(value, <, 0.0);
}

// As in R, one false side settles it even if the other is NaN.
template <typename Left, typename Right>
auto both(Left left, Right right) {
  const decltype(left + right) zero{};
  const auto product = NESTEDSMOOTHER_IS(left, !=, 0.0) * NESTEDSMOOTHER_IS(right, !=, 0.0);
  return left - zero == zero ? zero : right - zero == zero ? zero : product;
}

}  // namespace nestedsmoother::formula

#endif
