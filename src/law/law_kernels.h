// The named laws, as functions that are compiled for each instruction set. Law is the door to them.
#pragma once

#include <cstdint>

#include "math/kernels.h"
#include "math/listed.h"
#include "math/normal.h"

namespace nestedsmoother {

// A mean or a probability that is not positive counts as this in a density. Data that a model calls
// impossible then show as outliers, and do not end the run.
constexpr double kLeastRate = 1e-300;
constexpr int kMostOwnArguments = 3;

struct Moments {
  double mean;
  double variance;
};

// A guide takes derivatives of draws, and so asks for smooth ones with about the right mean and
// variance. Those that are smooth given the seed keep the choices that the seed makes.
enum class Realism { kExact, kSmooth, kSmoothGivenSeed };

// A draw rises with its standard normal number, so that steering the one steers the other. Any
// further numbers come from the bits of its seed. Draws that share a seed need different salts.
struct Randomness {
  const double* normals;
  const double* seeds;
  std::uint32_t salt = 0;
  Realism realism = Realism::kExact;

  Randomness branch(int index) const {
    return {normals, seeds, salt * 0x9E3779B1U + 1 + static_cast<std::uint32_t>(index), realism};
  }
};

// Sets of numbers, by the names that R knows them by.
namespace range {
constexpr std::string_view kAny = "any";
constexpr std::string_view kPositive = "positive";
constexpr std::string_view kNotNegative = "not negative";
// For arguments only: from 0 to 1.
constexpr std::string_view kProbability = "probability";
// For a law's values only: strictly between 0 and 1, whole numbers from 0, and single values.
constexpr std::string_view kShares = "shares";
constexpr std::string_view kCounts = "counts";
constexpr std::string_view kPoints = "points";
}  // namespace range

struct LawArgument {
  std::string_view name;
  std::string_view range;
};

// See law/simd/named_law.h for the facts, and Law for what each function does.
struct NamedLaw {
  static constexpr const char* kNoun = "law";

  std::string_view name;
  const LawArgument* arguments;
  int argument_count;
  int location;
  std::string_view support;
  std::string_view mean;
  std::string_view variance;
  std::string_view wider;
  void (*log_density)(double* out, ConstView arguments, double value, View kept, int lanes);
  void (*draw)(double* out, ConstView arguments, const Randomness& randomness, int lanes);
  Moments (*moments)(const double* arguments);
  Tails (*tails)(const double* arguments, double value);
  double (*quantile)(const double* arguments, double probit);
  double (*probit)(const double* arguments, double value);
  bool draws_quantiles;
};

struct LawKernels {
  std::vector<NamedLaw> (*all_laws)();
  NamedLaw (*find_law)(std::string_view name);
  // sums = log(exp(sums) + weights * exp(logs)).
  void (*add_in_logs)(double* sums, const double* logs, const double* weights, int lanes);
  // From the seeds alone.
  void (*uniforms)(double* out, const Randomness& randomness, int lanes);
  void (*normals)(double* out, const Randomness& randomness, int lanes);
};

const LawKernels& law_kernels_128();
const LawKernels& law_kernels_avx2();
const LawKernels& law_kernels_avx512();
inline const LawKernels& law_kernels() { return NESTEDSMOOTHER_IN_USE(law_kernels); }

}  // namespace nestedsmoother
