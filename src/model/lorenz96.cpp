#include "model/lorenz96.h"

#include <type_traits>

#include "math/kernels.h"

namespace nestedsmoother {
namespace {

// Only these are needed of a neighbour, and they are cheaper than a remainder.
inline int next(int index, int size) { return index + 1 == size ? 0 : index + 1; }
inline int previous(int index, int size) { return index == 0 ? size - 1 : index - 1; }

// The rows of the coefficients: the parameters, and then those derived from them.
enum Coefficient { kF, kH, kC, kB, kCoupling, kAdvection, kFastForcing };
constexpr int kParameters = kCoupling;

// Each equation handles the members from `first` that fill one vector. It is always inlined into
// a function of the right target, which is what gives it that target's instructions.
#define NESTEDSMOOTHER_EQUATION inline __attribute__((always_inline))

template <int Width>
struct Lanes {
  typedef double Vector __attribute__((vector_size(8 * Width), aligned(8)));

  struct Column {
    const double* data;
    long long stride;
    NESTEDSMOOTHER_EQUATION Vector& operator[](int row) const {
      return *reinterpret_cast<Vector*>(const_cast<double*>(data + row * stride));
    }
  };

  NESTEDSMOOTHER_EQUATION Lanes(const Call& call, int first, int column)
      : slow_size(call.indices[0]),
        block(call.indices[1]),
        fast_size(slow_size * block),
        z{call.states.data + first, call.states.stride},
        x{call.states[fast_size] + first, call.states.stride},
        coefficient{call.coefficients.data + column, call.coefficients.stride},
        out{call.out.data + first, call.out.stride},
        constants(call.constants) {}

  int slow_size;
  int block;
  int fast_size;
  Column z;
  Column x;
  Column coefficient;
  Column out;
  const double* constants;
};

struct Derive {
  template <typename At>
  static NESTEDSMOOTHER_EQUATION void apply(const At& at) {
    const auto& given = at.coefficient;
    at.out[kCoupling - kParameters] = given[kH] * given[kC] / given[kB];
    at.out[kAdvection - kParameters] = given[kC] * given[kB];
    at.out[kFastForcing - kParameters] = at.constants[0] * given[kC] * given[kF] / given[kB];
  }
};

struct SlowDrift {
  template <typename At>
  static NESTEDSMOOTHER_EQUATION void apply(const At& at) {
    const auto forcing = at.coefficient[kF];
    const auto coupling = at.coefficient[kCoupling];
    const int size = at.slow_size;
    for (int j = 0; j < size; ++j) {
      auto total = at.z[j * at.block];
      for (int k = 1; k < at.block; ++k) total += at.z[j * at.block + k];
      const int left = previous(j, size);
      at.out[j] = -at.x[left] * (at.x[previous(left, size)] - at.x[next(j, size)]) - at.x[j] +
                  forcing - coupling * total;
    }
  }
};

struct FastDrift {
  template <typename At>
  static NESTEDSMOOTHER_EQUATION void apply(const At& at) {
    const auto damping = at.coefficient[kC];
    const auto coupling = at.coefficient[kCoupling];
    const auto advection = at.coefficient[kAdvection];
    const auto fast_forcing = at.coefficient[kFastForcing];
    const int size = at.fast_size;
    int ahead = next(0, size);
    auto left = at.z[size - 1];
    auto own = at.z[0];
    auto right = at.z[ahead];
    for (int j = 0, l = 0; j < at.slow_size; ++j) {
      const auto drive = fast_forcing + coupling * at.x[j];
      for (int k = 0; k < at.block; ++k, ++l) {
        ahead = next(ahead, size);
        const auto far = at.z[ahead];
        at.out[l] = -advection * right * (far - left) - damping * own + drive;
        left = own;
        own = right;
        right = far;
      }
    }
  }
};

// It goes along the ring with so many members, whose vectors all have the coefficients in `column`.
struct FastSubstep {
  template <int Members, typename At>
  static NESTEDSMOOTHER_EQUATION void apply(const At& at, const Call& call, int first, int column) {
    using Vector = typename At::Vector;
    constexpr int kWidth = sizeof(Vector) / sizeof(double);
    constexpr int kVectors = Members / kWidth;
    const auto line = [first](auto rows, int row) {
      return typename At::Column{rows[row] + first, kWidth};
    };
    const Call own = call;  // a local copy cannot alias the stores
    const Vector kept = 1 - own.length * at.coefficient[kC];
    const Vector advection = own.length * at.coefficient[kAdvection];
    Vector left[kVectors], middle[kVectors], right[kVectors], drive[kVectors] = {};
#pragma GCC unroll 4
    for (int v = 0; v < kVectors; ++v) {
      left[v] = line(own.states, at.fast_size - 1)[v];
      middle[v] = line(own.states, 0)[v];
      right[v] = line(own.states, 1)[v];
    }
    for (int l = 0, slow = at.fast_size, block_end = 0; l < at.fast_size; ++l) {
      if (l == block_end) {
#pragma GCC unroll 4
        for (int v = 0; v < kVectors; ++v) {
          drive[v] = own.length * (at.coefficient[kFastForcing] +
                                   at.coefficient[kCoupling] * line(own.states, slow)[v]);
        }
        ++slow;
        block_end += at.block;
      }
      const auto ahead = line(own.states, l + 2 < at.fast_size ? l + 2 : l + 2 - at.fast_size);
      const Vector sd = typename At::Column{own.sds.data + column, own.sds.stride}[l];
#pragma GCC unroll 4
      for (int v = 0; v < kVectors; ++v) {
        const Vector far = ahead[v];
        const Vector moved = kept * middle[v] + drive[v] + sd * line(own.normals, l)[v] -
                             advection * right[v] * (far - left[v]);
        line(own.out, l)[v] = moved;
        line(own.totals, l)[v] += moved;
        left[v] = middle[v];
        middle[v] = right[v];
        right[v] = far;
      }
    }
  }
};

// The fast ring lies along the lanes, with one neighbour before it and two after. A block's last
// vector may reach into the next block, which then overwrites it.
struct FastDriftAlongRow {
  template <typename At>
  static NESTEDSMOOTHER_EQUATION void apply(const At& at) {
    constexpr int kWidth = sizeof(typename At::Vector) / sizeof(double);
    const auto coupling = at.coefficient[kCoupling], advection = at.coefficient[kAdvection];
    const auto damping = at.coefficient[kC], forcing = at.coefficient[kFastForcing];
    double* const ring = const_cast<double*>(at.z.data);
    const double* const x = ring + at.z.stride;
    ring[-1] = ring[at.fast_size - 1];
    ring[at.fast_size] = ring[0];
    ring[at.fast_size + 1] = ring[1];
    const typename At::Column z{ring, 1}, out{at.out.data, 1};
    for (int j = 0; j < at.slow_size; ++j) {
      const auto drive = forcing + coupling * x[j];
      for (int l = j * at.block; l < (j + 1) * at.block; l += kWidth) {
        out[l] = -advection * z[l + 1] * (z[l + 2] - z[l - 1]) - damping * z[l] + drive;
      }
    }
  }
};

struct Observe {
  template <typename At>
  static NESTEDSMOOTHER_EQUATION void apply(const At& at) {
    for (int j = 0; j < at.slow_size; ++j) at.out[j] = at.x[j];
    for (int l = 0; l < at.fast_size; ++l) at.out[at.slow_size + l] = at.z[l];
  }
};

struct SlowJacobian {
  template <typename At>
  static NESTEDSMOOTHER_EQUATION void apply(const At& at) {
    const auto coupling = at.coefficient[kCoupling];
    const int size = at.slow_size;
    const typename At::Vector zero{};
    for (int j = 0, entry = 0; j < size; ++j) {
      const int left = previous(j, size);
      at.out[entry++] = -at.x[left];
      at.out[entry++] = at.x[next(j, size)] - at.x[previous(left, size)];
      at.out[entry++] = zero - 1.0;
      at.out[entry++] = at.x[left];
      for (int k = 0; k < at.block; ++k) at.out[entry++] = -coupling;
    }
  }
};

struct FastJacobian {
  template <typename At>
  static NESTEDSMOOTHER_EQUATION void apply(const At& at) {
    const auto damping = at.coefficient[kC];
    const auto coupling = at.coefficient[kCoupling];
    const auto advection = at.coefficient[kAdvection];
    const int size = at.fast_size;
    for (int l = 0, entry = 0; l < size; ++l) {
      const int right = next(l, size);
      at.out[entry++] = advection * at.z[right];
      at.out[entry++] = -damping;
      at.out[entry++] = advection * (at.z[previous(l, size)] - at.z[next(right, size)]);
      at.out[entry++] = -advection * at.z[right];
      at.out[entry++] = coupling;
    }
  }
};

struct ObserveJacobian {
  template <typename At>
  static NESTEDSMOOTHER_EQUATION void apply(const At& at) {
    const typename At::Vector zero{};
    for (int i = 0; i < at.slow_size + at.fast_size; ++i) at.out[i] = zero + 1.0;
  }
};

template <typename Formula, int Width>
NESTEDSMOOTHER_EQUATION void for_all_members(const Call& call) {
  constexpr bool kIsSubstep = std::is_same_v<Formula, FastSubstep>;
  for (int first = 0, column = 0; first < call.members; first += Width) {
    const Lanes<Width> at(call, first, column);
    if constexpr (!kIsSubstep) {
      Formula::apply(at);
    } else if (call.shared) {
      // A whole cache line at a time.
      if (first % kLanes == 0) Formula::template apply<kLanes>(at, call, first, column);
    } else {
      Formula::template apply<Width>(at, call, first, column);
    }
    column = column + Width == call.period ? 0 : column + Width;
  }
}

template <typename Formula>
void run_128(const Call& call) {
  for_all_members<Formula, 2>(call);
}

#ifdef NESTEDSMOOTHER_WIDE_VECTORS
template <typename Formula>
__attribute__((target("avx2,fma"))) void run_avx2(const Call& call) {
  for_all_members<Formula, 4>(call);
}

template <typename Formula>
__attribute__((target("avx512f,avx2,fma"))) void run_avx512(const Call& call) {
  for_all_members<Formula, 8>(call);
}
#endif

template <typename Formula>
Function compiled() {
#ifdef NESTEDSMOOTHER_WIDE_VECTORS
  if (instruction_set() == InstructionSet::kAvx512) return run_avx512<Formula>;
  if (instruction_set() == InstructionSet::kAvx2) return run_avx2<Formula>;
#endif
  return run_128<Formula>;
}

}  // namespace

void lorenz96_functions(ModelFunctions* functions) {
  // A table for each instruction set, since a model that is in use keeps pointing at its own.
  static EquationFunctions tables[static_cast<int>(InstructionSet::kAvx512) + 1][3];
  EquationFunctions* const equations = tables[static_cast<int>(instruction_set())];
  equations[0] = {compiled<FastDrift>(), compiled<FastJacobian>(), compiled<FastSubstep>(),
                  compiled<FastDriftAlongRow>()};
  equations[1] = {compiled<SlowDrift>(), compiled<SlowJacobian>()};
  equations[2] = {compiled<Observe>(), compiled<ObserveJacobian>()};
  *functions = {kContractVersion, equations, 3, compiled<Derive>()};
}

}  // namespace nestedsmoother
