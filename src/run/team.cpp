#include "run/team.h"

#include <chrono>
#include <cstdint>
#include <deque>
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

// A parallel loop. A thread works through the same share of each, which keeps those particles in
// its cache, and then takes from the far end of the others' shares.
class Loop {
 public:
  explicit Loop(int threads) : shares_(threads) {}

  void open(int count, Crew::Task task, const void* closure) {
    task_ = task;
    closure_ = closure;
    pending_ = count;
    const std::uint64_t threads = shares_.size();
    const auto edge = [&](std::uint64_t part) { return (part * count + threads - 1) / threads; };
    for (std::uint64_t id = 0; id < threads; ++id)
      shares_[id].range = edge(id) << 32U | edge(id + 1);
  }

  // Returns an index to work on, or -1 if all are taken.
  int take(int id) {
    const int threads = static_cast<int>(shares_.size());
    for (int k = 0; k < threads; ++k) {
      if (const int index = shares_[(id + k) % threads].take(k == 0); index >= 0) return index;
    }
    return -1;
  }

  void work(int index, const Worker& worker) const { task_(closure_, index, worker); }
  void finish(int count) { pending_ -= count; }
  bool finished() const { return pending_ == 0; }

 private:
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

  std::vector<Share> shares_;
  Crew::Task task_ = nullptr;
  const void* closure_ = nullptr;
  alignas(64) std::atomic<int> pending_{0};
};

// The job opens one outer loop at a time, and each thread may open an inner one within it.
class Team : public Crew, public RcppParallel::Worker {
 public:
  using Member = nestedsmoother::Worker;
  using Job = std::function<void(const Member&)>;

  Team(int threads, const std::atomic<bool>& cancelled, const Job& job)
      : threads_(threads), cancelled_(&cancelled), job_(&job), outer_(threads) {
    for (int id = 0; id < threads; ++id) inner_.emplace_back(threads);
  }

  // The first thread to arrive leads. The others only help, so it matters not how many do come.
  void operator()(std::size_t /*begin*/, std::size_t /*end*/) override {
    [[maybe_unused]] const FlushSubnormals flush;
    const CancellationScope scope(*cancelled_);
    const int id = arrived_++;
    if (id > 0) return help_until(id, [&] { return finished_.load(); });
    guard([&] { (*job_)(Member(0, *cancelled_, threads_ > 1 ? this : nullptr)); });
    finished_ = true;
  }

  bool has_idle_workers() const override { return idle_.load(std::memory_order_relaxed) > 0; }

  void run(const Member& leader, int count, Task task, const void* closure) override {
    Loop& loop = leader.in_loop() ? inner_[leader.id()] : outer_;
    loop.open(count, task, closure);
    ++loops_;
    if (leader.in_loop()) {
      // This thread's scratch is in use, so it cannot take other work meanwhile.
      work(loop, leader.id());
      wait_until([&] { return loop.finished(); });
    } else {
      help_until(leader.id(), [&] { return loop.finished(); });
    }
    rethrow();
  }

  void rethrow() const {
    if (failed_) std::rethrow_exception(error_);
  }

 private:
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

  void work(Loop& loop, int id) {
    const Member worker(id, *cancelled_, &loop == &outer_ ? this : nullptr, true);
    int done = 0;
    for (int index = loop.take(id); index >= 0; index = loop.take(id), ++done) {
      if (!failed_) guard([&] { loop.work(index, worker); });
    }
    if (done > 0) loop.finish(done);
  }

  template <typename Condition>
  void help_until(int id, const Condition& ended) {
    while (!ended()) {
      const std::uint64_t seen = loops_;
      work(outer_, id);
      for (Loop& loop : inner_) {
        if (!loop.finished()) work(loop, id);
      }
      ++idle_;
      wait_until([&] { return ended() || loops_ != seen; });
      --idle_;
    }
  }

  int threads_;
  const std::atomic<bool>* cancelled_;
  const Job* job_;
  Loop outer_;
  std::deque<Loop> inner_;
  std::atomic<int> arrived_{0};
  alignas(64) std::atomic<int> idle_{0};
  alignas(64) std::atomic<std::uint64_t> loops_{0};
  std::atomic<bool> finished_{false};
  std::atomic<bool> failed_{false};
  std::mutex error_mutex_;
  std::exception_ptr error_;
};

}  // namespace

void run_with_team(int threads, const std::atomic<bool>& cancelled,
                   const std::function<void(const Worker&)>& job) {
  // More threads than cores would only wait for each other. Zero cores means unknown.
  const int cores = static_cast<int>(std::thread::hardware_concurrency());
  const int running = cores > 0 ? std::min(threads, cores) : threads;
  Team team(running, cancelled, job);
  if (running == 1) {
    team(0, 1);
  } else {
    RcppParallel::parallelFor(0, running, team, 1, running);
  }
  team.rethrow();
}

}  // namespace nestedsmoother
