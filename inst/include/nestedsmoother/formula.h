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
using Bits = unsigned long long __attribute__((vector_size(8 * kWidth)));

#include "elementary.h"

using elementary::kInfinity;

// Goes through the members of a call, a vector at a time.
class Lanes {
 public:
  explicit Lanes(const Call& call)
      : states_(call.states),
        coefficients_(call.coefficients),
        normals_(call.normals),
        out_(call.out),
        members_(call.members),
        period_(call.period),
        is_alike_(call.shared || call.period == kWidth) {}

  bool any() const { return first_ < members_; }
  // Returns whether there are more members, with the same coefficients.
  bool next() {
    first_ += kWidth;
    column_ = column_ + kWidth == period_ ? 0 : column_ + kWidth;
    return is_alike_ && any();
  }
  int count() const { return members_ - first_ < kWidth ? members_ - first_ : kWidth; }

  Vector state(int row) const { return load(states_[row] + first_); }
  Vector normal(int row) const { return load(normals_[row] + first_); }
  Vector coefficient(int row) const { return load(coefficients_[row] + column_); }
  template <typename Value>
  void write(int row, Value value) const {
    *reinterpret_cast<Unaligned*>(out_[row] + first_) = value - Vector{};
  }

 protected:
  // A store through this type can change only doubles, so the call's fields stay in registers.
  typedef double Unaligned __attribute__((vector_size(8 * kWidth), aligned(8)));

  static Vector load(const double* from) { return *reinterpret_cast<const Unaligned*>(from); }

  Rows<const double> states_;
  Rows<const double> coefficients_;
  Rows<const double> normals_;
  Rows<double> out_;
  int members_;
  int period_;
  bool is_alike_;
  int first_ = 0;
  int column_ = 0;
};

// Turns the code of a drift into that of its sub-step. See EquationFunctions.
class SubstepLanes : public Lanes {
 public:
  explicit SubstepLanes(const Call& call)
      : Lanes(call), sds_(call.sds), totals_(call.totals), length_(call.length) {}

  template <typename Value>
  void write(int row, Value rate) const {
    const Vector moved = state(row) + length_ * rate + load(sds_[row] + column_) * normal(row);
    Lanes::write(row, moved);
    *reinterpret_cast<Unaligned*>(totals_[row] + first_) += moved;
  }

 private:
  Rows<const double> sds_;
  Rows<double> totals_;
  double length_;
};

// An elementary function of vectors, or of plain numbers.
template <typename Function, typename... Values>
auto whole(Function function, Values... values) {
  const Vector result = function((values - Vector{})...);
  if constexpr (sizeof((0.0 + ... + values)) == sizeof(double)) {
    return result[0];
  } else {
    return result;
  }
}

// One object for each function, since a lambda at each call would be compiled anew each time.
#define NESTEDSMOOTHER_ELEMENTARY(name) vector_##name
#define NESTEDSMOOTHER_DEFINE(name) \
  constexpr auto vector_##name = [](auto... values) { return elementary::name(values...); }
NESTEDSMOOTHER_DEFINE(sqrt);
NESTEDSMOOTHER_DEFINE(floor);
NESTEDSMOOTHER_DEFINE(ceil);
NESTEDSMOOTHER_DEFINE(exp);
NESTEDSMOOTHER_DEFINE(plogis);
NESTEDSMOOTHER_DEFINE(tanh);
NESTEDSMOOTHER_DEFINE(log);
NESTEDSMOOTHER_DEFINE(pow);
NESTEDSMOOTHER_DEFINE(sin);
NESTEDSMOOTHER_DEFINE(cos);
#undef NESTEDSMOOTHER_DEFINE

inline double lane(double value, int /*index*/) { return value; }
inline double lane(Vector value, int index) { return value[index]; }

// The C library's functions are slow, so they skip the lanes that hold no member.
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

// As in R, the remainder has the sign of the divisor. It is exact, where the product of the divisor
// and a rounded quotient could exceed the value.
template <typename Value, typename Divisor>
auto modulo(Value value, Divisor divisor) {
  const auto remainder = [](double a, double b) {
    const double rest = __builtin_fmod(a, b);
    return rest == 0 ? 0.0 : (rest < 0) != (b < 0) ? rest + b : rest;
  };
  return each(kWidth, remainder, value, divisor);
}

// The whole quotient that goes with that remainder.
template <typename Value, typename Divisor>
auto quotient(Value value, Divisor divisor) {
  const auto nearly = (value - modulo(value, divisor)) / divisor;
  return whole(NESTEDSMOOTHER_ELEMENTARY(floor), nearly == nearly ? nearly + 0.5 : value / divisor);
}

template <typename Test, typename Yes, typename No>
auto choose(Test test, Yes yes, No no) {
  const decltype(test + yes + no) zero{};
  const auto spread = test - zero;
  return spread != spread ? spread : spread != zero ? yes - zero : no - zero;
}

inline Vector at_least(Vector value, double bound) {
  const Vector least = bound - Vector{};
  return least > value ? least : value;
}
inline Vector at_most(Vector value, double bound) { return -at_least(-value, -bound); }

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

// The target, for a value that differs from it only by the rounding of numbers of this scale.
template <typename Value, typename Target, typename Scale>
auto snap(Value value, Target target, Scale scale) {
  const decltype(value + target + scale) zero{};
  const auto gap = value - target - zero;
  const auto reach = scale - zero < kInfinity ? 0x1p-50 * scale - zero : zero;
  return (gap < zero ? -gap : gap) <= reach ? target - zero : value - zero;
}

template <typename Value, typename Scale>
auto snap_whole(Value value, Scale scale) {
  return snap(value, whole(NESTEDSMOOTHER_ELEMENTARY(floor), value + 0.5), 2.0 * scale);
}

template <typename Value, typename Period, typename Scale>
auto snapped_modulo(Value value, Period period, Scale scale) {
  const auto turns = snap_whole(value / period, scale);
  const auto completed = whole(NESTEDSMOOTHER_ELEMENTARY(floor), turns);
  return turns == completed ? decltype(turns){} : value - period * completed;
}

// The recent values of one input or series. They follow the other inputs: first a count of numbers,
// itself included, and then the variable, time and value of each, every variable's in order.
class History {
 public:
  History(const double* numbers, int variable) : numbers_(numbers), variable_(variable) {}

  // The last at or before a time, or zero if there is none.
  template <typename Time>
  Time at(Time time) const {
    Time last{};
    for_each(
        [&](double when, double value) { last = reached(time) >= when ? value - Time{} : last; });
    return last;
  }
  template <typename Time>
  Time count_until(Time time) const {
    Time count{};
    for_each([&](double when, double) { count += reached(time) >= when ? 1.0 - Time{} : Time{}; });
    return count;
  }
  // Those that fall due in a span. Its ends are moved back a little, as a step that ends where a
  // value falls due must leave it to the next.
  template <typename Time>
  Time sum_within(Time start, double span) const {
    const auto before = [](Time end) { return end - 1e-11 * (1.0 + (end < 0 ? -end : end)); };
    Time sum{};
    for_each([&](double when, double value) {
      sum += (before(start + span) > when ? value - Time{} : Time{}) -
             (before(start) > when ? value - Time{} : Time{});
    });
    return sum;
  }

 private:
  // A time that misses a value's only by rounding has reached it.
  template <typename Time>
  static Time reached(Time time) {
    return time + 0x1p-47 * (1.0 + (time < 0 ? -time : time));
  }
  template <typename Visit>
  void for_each(Visit visit) const {
    for (int k = 1; k + 2 < numbers_[0]; k += 3) {
      if (numbers_[k] == variable_) visit(numbers_[k + 1], numbers_[k + 2]);
    }
  }

  const double* numbers_;
  int variable_;
};

}  // namespace nestedsmoother::formula

#endif
