// Elementary functions of whole vectors. They are within 4 units in the last place of the exact
// value, and give R's results at NaN, the infinities and zero. No lane depends on another.
//
// This file is included inside a namespace that defines kWidth, Vector and Bits, once for each
// instruction set. So it has no guard, and includes nothing.

// These functions round by adding and subtracting a constant, and the engine tests for NaN. A
// compiler that may rearrange sums, or assume finite numbers, would remove both.
#if defined(__FAST_MATH__) || __FINITE_MATH_ONLY__ || (defined(__GCC_IEC_559) && !__GCC_IEC_559)
#error "nestedsmoother needs IEEE arithmetic: take -ffast-math, -Ofast and the like out of Makevars"
#endif
// Clang has no macro that tells of -fassociative-math, but it can be switched off.
#ifdef __clang__
#pragma clang fp reassociate(off)
#endif

namespace elementary {

// One copy of a long function serves a whole model, which then compiles quickly.
#define NESTEDSMOOTHER_SHARED inline __attribute__((noinline, const))
#define NESTEDSMOOTHER_SHORT inline __attribute__((always_inline))

constexpr double kNan = __builtin_nan("");
constexpr double kInfinity = __builtin_inf();
constexpr unsigned long long kSignBit = 1ULL << 63U;
// log(2) in two parts, of which the first times any exponent is exact.
constexpr double kLogTwoHigh = 0x1.62e42feep-1;
constexpr double kLogTwoLow = 0x1.a39ef35793c76p-33;
// Adding this rounds to a whole number, which is left in the low bits.
constexpr double kRounder = 0x1.8p52;

NESTEDSMOOTHER_SHORT Vector all(double value) { return value - Vector{}; }
NESTEDSMOOTHER_SHORT Vector magnitude(Vector x) { return Vector(Bits(x) & ~kSignBit); }
NESTEDSMOOTHER_SHORT Vector with_sign_of(Vector size, Vector x) {
  return Vector(Bits(size) | (Bits(x) & kSignBit));
}

// Products of such short numbers are exact.
template <unsigned Count>
NESTEDSMOOTHER_SHORT Vector leading_bits(Vector x) {
  return Vector(Bits(x) & (~0ULL << (53 - Count)));
}

// Horner's rule on the even and odd terms apart, which halves the chain of dependent operations.
template <int Count>
NESTEDSMOOTHER_SHORT Vector polynomial(Vector x, const double (&term)[Count]) {
  static_assert(Count % 2 == 0);
  const Vector square = x * x;
  Vector even = all(term[Count - 2]);
  Vector odd = all(term[Count - 1]);
  _Pragma("GCC unroll 8") for (int k = Count - 4; k >= 0; k -= 2) {
    even = even * square + term[k];
    odd = odd * square + term[k + 1];
  }
  return even + x * odd;
}

NESTEDSMOOTHER_SHORT Vector sqrt(Vector x) {
#if defined(__x86_64__)
  if constexpr (kWidth == 2) {
    __asm__("sqrtpd %1, %0" : "=x"(x) : "x"(x));
  } else {
    __asm__("vsqrtpd %1, %0" : "=x"(x) : "x"(x));
  }
#else
  for (int lane = 0; lane < kWidth; ++lane) x[lane] = __builtin_sqrt(x[lane]);
#endif
  return x;
}

NESTEDSMOOTHER_SHORT Vector floor(Vector x) {
  const Vector nearest = with_sign_of((magnitude(x) + 0x1p52) - 0x1p52, x);
  const Vector below = nearest > x ? nearest - 1.0 : nearest;
  return magnitude(x) < 0x1p52 ? below : x;
}

NESTEDSMOOTHER_SHORT Vector ceil(Vector x) { return -floor(-x); }

// Of a whole number from -1022 to 1023.
NESTEDSMOOTHER_SHORT Vector two_to_the(Vector exponent) {
  return Vector(Bits(exponent + (kRounder + 1023)) << 52U);
}

// exp(high + low) = 2^exponent * (1 + excess).
struct Exponential {
  Vector exponent;
  Vector excess;
};

NESTEDSMOOTHER_SHORT Exponential split_exp(Vector high, Vector low) {
  constexpr double kTaylor[] = {1.0 / 2,       1.0 / 6,        1.0 / 24,        1.0 / 120,
                                1.0 / 720,     1.0 / 5040,     1.0 / 40320,     1.0 / 362880,
                                1.0 / 3628800, 1.0 / 39916800, 1.0 / 479001600, 1.0 / 6227020800};
  const Vector exponent = ((high + low) * 1.4426950408889634 + kRounder) - kRounder;
  const Vector rest = (high - exponent * kLogTwoHigh) + (low - exponent * kLogTwoLow);
  return {exponent, rest + rest * rest * polynomial(rest, kTaylor)};
}

NESTEDSMOOTHER_SHORT Vector exp_of_sum(Vector high, Vector low) {
  high = high > 800.0 ? all(800) : high;
  high = high < -800.0 ? all(-800) : high;
  const Exponential parts = split_exp(high, low);
  // In two factors, the power of two can overflow or pass through the subnormal numbers.
  const Vector half = (parts.exponent * 0.5 + kRounder) - kRounder;
  return (1.0 + parts.excess) * two_to_the(half) * two_to_the(parts.exponent - half);
}

NESTEDSMOOTHER_SHARED Vector exp(Vector x) { return exp_of_sum(x, Vector{}); }

NESTEDSMOOTHER_SHORT Vector plogis(Vector x) { return 1.0 / (1.0 + exp(-x)); }

NESTEDSMOOTHER_SHARED Vector tanh(Vector x) {
  const Vector size = magnitude(x);
  const Exponential parts = split_exp(size > 20.0 ? all(40) : size + size, Vector{});
  const Vector scale = two_to_the(parts.exponent);
  const Vector growth = scale * parts.excess + (scale - 1.0);
  return with_sign_of(growth / (growth + 2.0), x);
}

// A positive x = 2^exponent * (1 + excess), with 1 + excess between the roots of 1/2 and of 2.
NESTEDSMOOTHER_SHORT Exponential split_positive(Vector x) {
  constexpr unsigned long long kRootHalf = 0x3FE6A09E667F3BCDU;
  constexpr unsigned long long kOne = 0x3FF0000000000000U;
  const Vector normal = x < 0x1p-1022 ? x * 0x1p54 : x;
  const Vector bias = x < 0x1p-1022 ? all(0x1p52 + 1023 + 54) : all(0x1p52 + 1023);
  const Bits shifted = Bits(normal) + (kOne - kRootHalf);
  return {Vector((shifted >> 52U) | 0x4330000000000000U) - bias,
          Vector((shifted & 0xFFFFFFFFFFFFFU) + kRootHalf) - 1.0};
}

// 2 atanh(s) = 2 s + 2/3 s^3 + s^5 * this, for the square of s.
NESTEDSMOOTHER_SHORT Vector atanh_tail(Vector square) {
  constexpr double kTaylor[] = {2.0 / 5,  2.0 / 7,  2.0 / 9,  2.0 / 11, 2.0 / 13,
                                2.0 / 15, 2.0 / 17, 2.0 / 19, 2.0 / 21, 2.0 / 23};
  return polynomial(square, kTaylor);
}

NESTEDSMOOTHER_SHORT Vector log_at_the_ends(Vector x, Vector inside) {
  const Vector outside = x == 0.0 ? all(-kInfinity) : all(kNan);
  inside = x < kInfinity ? inside : x;
  return x <= 0.0 ? outside : inside;
}

// log(1 + f) = 2 atanh(s), for s = f / (2 + f).
NESTEDSMOOTHER_SHARED Vector log(Vector x) {
  const Exponential parts = split_positive(x);
  const Vector f = parts.excess;
  const Vector s = f / (2.0 + f);
  const Vector square = s * s;
  const Vector small = s * (f - square * (2.0 / 3 + square * atanh_tail(square)));
  return log_at_the_ends(
      x, parts.exponent * kLogTwoHigh + (f - (small - parts.exponent * kLogTwoLow)));
}

// A logarithm to 63 bits, of which `high` has the first 26.
struct LongLog {
  Vector high;
  Vector low;
};

// The leading terms are those of a short s, and exact. The addition formula of atanh adds the rest.
NESTEDSMOOTHER_SHORT LongLog long_log(Vector x) {
  const Exponential parts = split_positive(x);
  const Vector f = parts.excess;
  const Vector inverse = 1.0 / (2.0 + f);
  const Vector s = leading_bits<17>(f * inverse);
  const Vector f_high = leading_bits<26>(f);
  const Vector missed = (((f - 2.0 * s) - s * f_high) - s * (f - f_high)) * inverse;
  const Vector rest = missed / (1.0 - s * (s + missed));
  const Vector square = s * s;
  const Vector cube = square * s;
  const Vector cubic = leading_bits<26>(cube * (2.0 / 3));
  const Vector small = parts.exponent * kLogTwoLow + (2.0 * cube - 3.0 * cubic) * (1.0 / 3) +
                       rest * (2.0 + 2.0 / 3 * rest * rest) + cube * square * atanh_tail(square);
  const Vector whole = parts.exponent * kLogTwoHigh;
  const Vector high = leading_bits<26>(whole + (2.0 * s + (cubic + small)));
  return {high, (((whole - high) + 2.0 * s) + cubic) + small};
}

NESTEDSMOOTHER_SHARED Vector any_power(Vector x, Vector y) {
  const Vector size = magnitude(x);
  const LongLog logarithm = long_log(size);
  const Vector rough = y * log_at_the_ends(size, logarithm.high);
  const Vector y_high = leading_bits<26>(y);
  const Vector high = y_high * logarithm.high;
  const Vector low = (y - y_high) * logarithm.high + y * logarithm.low;
  const Vector reach = magnitude(rough);
  Vector result = exp_of_sum(reach < 790.0 ? high : rough, reach < 790.0 ? low : Vector{});
  // A negative base needs a finite, whole exponent. An infinite one leaves a NaN here.
  const Vector parity = y - 2.0 * floor(y * 0.5);
  result = size == 1.0 ? all(1) : result;
  const Vector of_negative = parity == 0.0 ? result : (parity == 1.0 ? -result : all(kNan));
  result = x < 0.0 ? of_negative : result;
  result = y == 1.0 ? x : result;
  return y == 0.0 ? all(1) : result;
}

// An exponent that generalises a model is often fixed at one.
NESTEDSMOOTHER_SHORT Vector pow(Vector x, Vector y) {
  const Bits differences = Bits(y) ^ Bits(all(1));
  unsigned long long any = 0;
  _Pragma("GCC unroll 8") for (int lane = 0; lane < kWidth; ++lane) any |= differences[lane];
  return any == 0 ? x : any_power(x, y);
}

// sin(x + quarters * pi / 2).
template <unsigned Quarters>
NESTEDSMOOTHER_SHORT Vector turned_sine(Vector x) {
  // pi / 2 in parts, of which the first three times a count below 2^20 are exact.
  constexpr double kHalfPi[] = {0x1.921fb544p0, 0x1.0b4611a6p-34, 0x1.3198a2ep-69,
                                0x1.b839a252049c1p-104};
  constexpr double kLargestReduced = 1e6;
  constexpr double kSine[] = {
      -1.0 / 6,        1.0 / 120,        -1.0 / 5040,          1.0 / 362880,
      -1.0 / 39916800, 1.0 / 6227020800, -1.0 / 1307674368000, 1.0 / 355687428096000};
  constexpr double kCosine[] = {
      -1.0 / 2,       1.0 / 24,        -1.0 / 720,         1.0 / 40320,
      -1.0 / 3628800, 1.0 / 479001600, -1.0 / 87178291200, 1.0 / 20922789888000};
  const Vector rounded = x * 0.63661977236758138 + kRounder;
  const Vector count = rounded - kRounder;
  const Vector rest =
      (((x - count * kHalfPi[0]) - count * kHalfPi[1]) - count * kHalfPi[2]) - count * kHalfPi[3];
  const Vector square = rest * rest;
  const Vector sine = rest + rest * square * polynomial(square, kSine);
  const Vector cosine = 1.0 + square * polynomial(square, kCosine);
  const Bits quadrant = Bits(rounded) + Quarters;
  const Bits odd = Bits{} - (quadrant & 1U);
  Vector result = Vector(((Bits(cosine) & odd) | (Bits(sine) & ~odd)) ^ ((quadrant >> 1U) << 63U));

  const Bits huge = Bits(magnitude(x) > kLargestReduced ? x : Vector{});
  unsigned long long any = 0;
  _Pragma("GCC unroll 8") for (int lane = 0; lane < kWidth; ++lane) any |= huge[lane];
  for (int lane = 0; any != 0 && lane < kWidth; ++lane) {
    if (huge[lane] == 0) continue;
    result[lane] = Quarters == 0 ? __builtin_sin(x[lane]) : __builtin_cos(x[lane]);
  }
  return result;
}

NESTEDSMOOTHER_SHARED Vector sin(Vector x) { return x == 0.0 ? x : turned_sine<0>(x); }
NESTEDSMOOTHER_SHARED Vector cos(Vector x) { return turned_sine<1>(x); }

#undef NESTEDSMOOTHER_SHARED
#undef NESTEDSMOOTHER_SHORT

}  // namespace elementary
