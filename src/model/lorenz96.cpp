#include "model/lorenz96.h"

#include "math/kernels.h"

namespace nestedsmoother {
namespace {

// Only these are needed of a neighbour, and they are cheaper than a remainder.
inline int next(int index, int size) { return index + 1 == size ? 0 : index + 1; }
inline int previous(int index, int size) { return index == 0 ? size - 1 : index - 1; }

struct System {
  explicit System(const Batch& batch)
      : slow_size(batch.indices[0]),
        block(batch.indices[1]),
        fast_size(slow_size * block),
        forcing(batch.parameters[0]),
        damping(batch.parameters[2]),
        coupling(batch.parameters[1] * damping / batch.parameters[3]),
        advection(damping * batch.parameters[3]),
        fast_forcing(batch.constants[0] * damping * forcing / batch.parameters[3]) {}

  int slow_size;
  int block;
  int fast_size;
  double forcing;
  double damping;
  double coupling;
  double advection;
  double fast_forcing;
};

// Each equation handles the members from `first` that fill one vector. It is always inlined into
// a function of the right target, which is what gives it that target's instructions.
#define NESTEDSMOOTHER_EQUATION inline __attribute__((always_inline))

template <int Width>
struct Lanes {
  typedef double Vector __attribute__((vector_size(8 * Width), aligned(8), may_alias));

  template <typename Value>
  struct Column {
    Value* data;
    long long stride;
    NESTEDSMOOTHER_EQUATION Vector& operator[](int row) const {
      return *reinterpret_cast<Vector*>(const_cast<double*>(data + row * stride));
    }
  };

  NESTEDSMOOTHER_EQUATION Lanes(const Batch& batch, int first)
      : x{batch.slow.data + first, batch.slow.stride},
        z{batch.fast.data + first, batch.fast.stride},
        out{batch.out.data + first, batch.out.stride},
        context(batch.context) {}

  Column<const double> x;
  Column<const double> z;
  Column<double> out;
  void* context;
};

struct SlowDrift {
  template <typename At>
  static NESTEDSMOOTHER_EQUATION void apply(const System& system, const At& at) {
    const int size = system.slow_size;
    for (int j = 0; j < size; ++j) {
      auto total = at.z[j * system.block];
      for (int k = 1; k < system.block; ++k) total += at.z[j * system.block + k];
      const int left = previous(j, size);
      at.out[j] = -at.x[left] * (at.x[previous(left, size)] - at.x[next(j, size)]) - at.x[j] +
                  system.forcing - system.coupling * total;
    }
  }
};

struct FastDrift {
  template <typename At>
  static NESTEDSMOOTHER_EQUATION void apply(const System& system, const At& at) {
    const int size = system.fast_size;
    int ahead = next(0, size);
    auto left = at.z[size - 1];
    auto own = at.z[0];
    auto right = at.z[ahead];
    for (int j = 0, l = 0; j < system.slow_size; ++j) {
      const auto drive = system.fast_forcing + system.coupling * at.x[j];
      for (int k = 0; k < system.block; ++k, ++l) {
        ahead = next(ahead, size);
        const auto far = at.z[ahead];
        at.out[l] = -system.advection * right * (far - left) - system.damping * own + drive;
        left = own;
        own = right;
        right = far;
      }
    }
  }
};

// The fast ring lies along the lanes, with one neighbour before it and two after.
struct LoneFastSteps {
  template <typename At>
  static NESTEDSMOOTHER_EQUATION void apply(const System& system, const At& at) {
    using Run = typename At::template Column<const double>;
    constexpr int kWidth = sizeof(typename At::Vector) / sizeof(double);
    const LonePath path = *static_cast<const LonePath*>(at.context);
    const int size = system.fast_size;
    path.scratch.reshape(4, size + 3 * kLanes);
    double* now = path.scratch[0] + kLanes;
    double* later = path.scratch[1] + kLanes;
    double* const drives = path.scratch[2];
    double* const totals = path.scratch[3];
    for (int j = 0, l = 0; j < system.slow_size; ++j) {
      const double drive = system.fast_forcing + system.coupling * at.x[j][0];
      for (int k = 0; k < system.block; ++k, ++l) {
        now[l] = path.fast[l][0];
        drives[l] = drive;
      }
    }
    std::fill_n(totals, padded(size), 0.0);
    const double* normals = path.normals;
    for (int k = 0; k < path.substeps; ++k, normals += size, std::swap(now, later)) {
      now[-1] = now[size - 1];
      now[size] = now[0];
      now[size + 1] = now[1];
      const Run z{now, 1}, next{later, 1}, drive{drives, 1}, total{totals, 1}, noise{normals, 1};
      for (int l = 0; l < size; l += kWidth) {
        const auto drift =
            -system.advection * z[l + 1] * (z[l + 2] - z[l - 1]) - system.damping * z[l] + drive[l];
        auto value = z[l] + path.length * drift;
        value += path.noise_scale * noise[l];
        next[l] = value;
        total[l] += value;
      }
    }
    const double share = 1.0 / path.substeps;
    for (int l = 0; l < size; ++l) {
      path.fast[l][0] = now[l];
      at.out[l] = typename At::Vector{} + share * totals[l];
    }
  }
};

struct Observe {
  template <typename At>
  static NESTEDSMOOTHER_EQUATION void apply(const System& system, const At& at) {
    for (int j = 0; j < system.slow_size; ++j) at.out[j] = at.x[j];
    for (int l = 0; l < system.fast_size; ++l) at.out[system.slow_size + l] = at.z[l];
  }
};

struct SlowJacobian {
  template <typename At>
  static NESTEDSMOOTHER_EQUATION void apply(const System& system, const At& at) {
    const int size = system.slow_size;
    const typename At::Vector zero{};
    for (int j = 0, entry = 0; j < size; ++j) {
      const int left = previous(j, size);
      at.out[entry++] = -at.x[left];
      at.out[entry++] = at.x[next(j, size)] - at.x[previous(left, size)];
      at.out[entry++] = zero - 1.0;
      at.out[entry++] = at.x[left];
      for (int k = 0; k < system.block; ++k) at.out[entry++] = zero - system.coupling;
    }
  }
};

struct FastJacobian {
  template <typename At>
  static NESTEDSMOOTHER_EQUATION void apply(const System& system, const At& at) {
    const int size = system.fast_size;
    const typename At::Vector zero{};
    for (int l = 0, entry = 0; l < size; ++l) {
      const int right = next(l, size);
      at.out[entry++] = system.advection * at.z[right];
      at.out[entry++] = zero - system.damping;
      at.out[entry++] = system.advection * (at.z[previous(l, size)] - at.z[next(right, size)]);
      at.out[entry++] = -system.advection * at.z[right];
      at.out[entry++] = zero + system.coupling;
    }
  }
};

struct ObserveJacobian {
  template <typename At>
  static NESTEDSMOOTHER_EQUATION void apply(const System& system, const At& at) {
    const typename At::Vector zero{};
    for (int i = 0; i < system.slow_size + system.fast_size; ++i) at.out[i] = zero + 1.0;
  }
};

template <typename Formula, int Width>
NESTEDSMOOTHER_EQUATION void for_all_members(const Batch& batch) {
  const System system(batch);
  for (int first = 0; first < batch.members; first += Width) {
    Formula::apply(system, Lanes<Width>(batch, first));
  }
}

template <typename Formula>
void run_128(const Batch& batch) {
  for_all_members<Formula, 2>(batch);
}

#ifdef NESTEDSMOOTHER_WIDE_VECTORS
template <typename Formula>
__attribute__((target("avx2,fma"))) void run_avx2(const Batch& batch) {
  for_all_members<Formula, 4>(batch);
}

template <typename Formula>
__attribute__((target("avx512f,avx2,fma"))) void run_avx512(const Batch& batch) {
  for_all_members<Formula, 8>(batch);
}
#endif

template <typename Formula>
BatchFunction compiled() {
#ifdef NESTEDSMOOTHER_WIDE_VECTORS
  if (instruction_set() == InstructionSet::kAvx512) return run_avx512<Formula>;
  if (instruction_set() == InstructionSet::kAvx2) return run_avx2<Formula>;
#endif
  return run_128<Formula>;
}

void define_patterns(Model& model, int block) {
  const int slow = model.slow_size;
  const int fast = model.fast_size;
  model.patterns = {};
  for (int j = 0; j < slow; ++j) {
    for (int offset = -2; offset <= 1; ++offset) {
      model.patterns[kSlowDrift].push_back({j, fast + (j + offset + 2 * slow) % slow});
    }
    for (int k = 0; k < block; ++k) model.patterns[kSlowDrift].push_back({j, j * block + k});
    model.patterns[kObserve].push_back({j, fast + j});
  }
  for (int l = 0; l < fast; ++l) {
    for (int offset = -1; offset <= 2; ++offset) {
      model.patterns[kFastDrift].push_back({l, (l + offset + fast) % fast});
    }
    model.patterns[kFastDrift].push_back({l, fast + l / block});
    model.patterns[kObserve].push_back({slow + l, l});
  }
}

}  // namespace

void define_lorenz96(Model& model, bool fast_forcing) {
  const int block = model.fast_size / model.slow_size;
  model.indices = {model.slow_size, block};
  model.constants = {fast_forcing ? 1.0 : 0.0};
  model.linear[kObserve] = true;
  model.functions = {kContractVersion,           compiled<SlowDrift>(),    compiled<FastDrift>(),
                     compiled<Observe>(),        compiled<SlowJacobian>(), compiled<FastJacobian>(),
                     compiled<ObserveJacobian>()};
  model.lone_path = compiled<LoneFastSteps>();
  define_patterns(model, block);
}

}  // namespace nestedsmoother
