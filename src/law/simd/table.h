// Gathers one instruction set's laws. A file may use those above it, so their order is kept.
// clang-format off
#include "law/simd/draws.h"
#include "law/simd/densities.h"
#include "law/simd/named_law.h"
#include "law/named/normal.h"
#include "law/named/lognormal.h"
#include "law/named/student.h"
#include "law/named/cauchy.h"
#include "law/named/gamma.h"
#include "law/named/exponential.h"
#include "law/named/uniform.h"
#include "law/named/beta.h"
#include "law/named/poisson.h"
#include "law/named/negative_binomial.h"
#include "law/named/binomial.h"
#include "law/named/von_mises.h"
#include "law/named/point.h"
#include "law/named/own.h"
// clang-format on

inline void add_in_logs(double* sums, const double* logs, const double* weights, int lanes) {
  const Vector none = broadcast(-elementary::kInfinity);
  for (int j = 0; j < lanes; j += kWidth) {
    const Vector weight = load(weights + j);
    const Vector term = weight == 0 ? none : load(logs + j) + elementary::log(weight);
    const Vector sum = load(sums + j);
    const Vector both =
        larger(term, sum) + log_one_plus(elementary::exp(-elementary::magnitude(term - sum)));
    store(sums + j, term == none ? sum : both);
  }
}

inline void seeded_uniforms(double* out, const Randomness& randomness, int lanes) {
  for (int j = 0; j < lanes; j += kWidth)
    store(out + j, Stream(load(randomness.seeds + j), randomness.salt).seed());
}

inline void seeded_normals(double* out, const Randomness& randomness, int lanes) {
  for (int j = 0; j < lanes; j += kWidth)
    store(out + j, Stream(load(randomness.seeds + j), randomness.salt).normal());
}

constexpr LawKernels kLawTable{ListedLaw::all, ListedLaw::find, add_in_logs, seeded_uniforms,
                               seeded_normals};
