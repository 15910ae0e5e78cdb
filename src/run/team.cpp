#include "run/team.h"

#include <chrono>
#include <cstdint>
#include <mutex>
#include <thread>

#include "run/rcpp_parallel.h"

#ifdef __SSE2__
#include <xmmintrin.h>
#endif

namespace nestedsmoother {
namespace {

// Far from its diagonal a covariance decays into subnormal numbers, which are very slow.
class FlushSubnormals {
#ifdef __SSE2__
 public:
  FlushSubnormals() { _mm_setcsr(saved_ | kFlushInputsAndResults); }
  ~FlushSubnormals() { _mm_setcsr(saved_); }

 private:
  static constexpr unsigned kFlushInputsAndResults = 0x8040;
  unsigned saved_ = _mm_getcsr();
#endif
};

template <typename Condition>
void wait_until(const Condition& holds) {
  constexpr int kSpins = 1 << 12;
  constexpr int kYields = 1 << 14;
  for (int tries = 0; !holds(); tries = std::min(tries + 1, kYields)) {
    if (tries == kYields) {
      std::this_thread::sleep_for(std::chrono::microseconds(50));
    } else if (tries >= kSpins) {
      std::this_thread::yield();
    }
  }
}

class Team : public Crew, public RcppParallel::Worker {
 public:
  using Job = std::function<void(const nestedsmoother::Worker&)>;

  Team(int threads, const std::atomic<bool>& cancelled, const Job& job)
      : shares_(threads), cancelled_(&cancelled), job_(&job) {}

  // The first thread to arrive leads. The others only help, so it matters not how many do come.
  void operator()(std::size_t /*begin*/, std::size_t /*end*/) override {
    [[maybe_unused]] const FlushSubnormals flush;
    const int id = arrived_++;
    if (id > 0) {
      help(id);
      return;
    }
    guard([&] { (*job_)(nestedsmoother::Worker(0, *cancelled_, size() > 1 ? this : nullptr)); });
    finished_ = true;
  }

  int size() const override { return static_cast<int>(shares_.size()); }

  void run(int count, Task task, const void* closure) override {
    task_ = task;
    closure_ = closure;
    pending_ = count;
    for (int id = 0; id < size(); ++id) {
      const auto edge = [&](std::uint64_t part) { return part * count / size(); };
      shares_[id].range = edge(id) << 32U | edge(id + 1);
    }
    ++loops_;
    work(0);
    wait_until([&] { return pending_ == 0; });
    rethrow();
  }

  void rethrow() const {
    if (failed_) std::rethrow_exception(error_);
  }

 private:
  // A thread works through the same share of each loop, which keeps those particles in its cache,
  // and then takes from the far end of the others' shares.
  struct alignas(64) Share {
    std::atomic<std::uint64_t> range{0};  // first index in the high half, the end in the low

    int take(bool from_front) {
      std::uint64_t now = range;
      while ((now >> 32U) < (now & 0xFFFFFFFFU)) {
        if (range.compare_exchange_weak(now, from_front ? now + (1ULL << 32U) : now - 1)) {
          return static_cast<int>(from_front ? now >> 32U : (now & 0xFFFFFFFFU) - 1);
        }
      }
      return -1;
    }
  };

  template <typename Action>
  void guard(const Action& action) {
    try {
      action();
    } catch (...) {
      const std::lock_guard<std::mutex> lock(error_mutex_);
      if (!failed_) error_ = std::current_exception();
      failed_ = true;
    }
  }

  void work(int id) {
    const nestedsmoother::Worker worker(id, *cancelled_);
    int done = 0;
    for (int k = 0; k < size(); ++k) {
      Share& share = shares_[(id + k) % size()];
      for (int index = share.take(k == 0); index >= 0; index = share.take(k == 0), ++done) {
        if (!failed_) guard([&] { task_(closure_, index, worker); });
      }
    }
    pending_ -= done;
  }

  void help(int id) {
    std::uint64_t seen = 0;
    while (!finished_) {
      wait_until([&] { return finished_ || loops_ != seen; });
      seen = loops_;
      work(id);
    }
  }

  std::vector<Share> shares_;
  const std::atomic<bool>* cancelled_;
  const Job* job_;
  Task task_ = nullptr;
  const void* closure_ = nullptr;
  std::atomic<int> arrived_{0};
  std::atomic<int> pending_{0};
  std::atomic<std::uint64_t> loops_{0};
  std::atomic<bool> finished_{false};
  std::atomic<bool> failed_{false};
  std::mutex error_mutex_;
  std::exception_ptr error_;
};

}  // namespace

void run_with_team(int threads, const std::atomic<bool>& cancelled,
                   const std::function<void(const Worker&)>& job) {
  Team team(threads, cancelled, job);
  // More threads than cores would only wait for each other. Zero cores means unknown.
  const int cores = static_cast<int>(std::thread::hardware_concurrency());
  const int running = cores > 0 ? std::min(threads, cores) : threads;
  if (running == 1) {
    team(0, 1);
  } else {
    RcppParallel::parallelFor(0, running, team, 1, running);
  }
  team.rethrow();
}

}  // namespace nestedsmoother
