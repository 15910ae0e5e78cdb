// How the filters ask for parallel loops without knowing about threads.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <vector>

#include "math/cancellation.h"

namespace nestedsmoother {

class Worker;

class Crew {
 public:
  using Task = void (*)(const void* closure, int index, const Worker& worker);
  virtual ~Crew() = default;
  virtual bool has_idle_workers() const = 0;
  virtual void run(const Worker& leader, int count, Task task, const void* closure) = 0;
};

class Worker {
 public:
  // Without a crew, loops run on the calling thread.
  Worker(int id, const std::atomic<bool>& cancelled, Crew* crew = nullptr, bool in_loop = false)
      : id_(id), cancelled_(&cancelled), crew_(crew), in_loop_(in_loop) {}

  int id() const { return id_; }
  bool in_loop() const { return in_loop_; }
  // For loops that take less time than handing them over would.
  Worker alone() const { return {id_, *cancelled_}; }
  void stop_if_cancelled() const {
    if (cancelled_->load(std::memory_order_relaxed)) throw Cancelled();
  }

  // Calls body(index, worker). A loop inside another goes to the workers that the outer one has
  // left idle.
  template <typename Body>
  void for_each(int count, const Body& body) const {
    if (crew_ == nullptr || count < 2 || (in_loop_ && !crew_->has_idle_workers())) {
      for (int index = 0; index < count; ++index) body(index, *this);
      return;
    }
    const Crew::Task task = [](const void* closure, int index, const Worker& worker) {
      (*static_cast<const Body*>(closure))(index, worker);
    };
    crew_->run(*this, count, task, &body);
  }

 private:
  int id_;
  const std::atomic<bool>* cancelled_;
  Crew* crew_;
  bool in_loop_;
};

// Scratch space that lives as long as a run, so that inner loops allocate nothing. A worker builds
// its own when it first asks, and it never moves, so its parts may point at each other.
template <typename Scratch>
class PerWorker {
 public:
  template <typename... Arguments>
  explicit PerWorker(int workers, Arguments... arguments)
      : slots_(workers),
        make_([=] { return std::unique_ptr<Slot>(new Slot{Scratch(arguments...)}); }) {}

  Scratch& operator[](const Worker& worker) {
    std::unique_ptr<Slot>& slot = slots_[worker.id()];
    if (!slot) slot = make_();
    return slot->scratch;
  }

 private:
  struct alignas(64) Slot {
    Scratch scratch;
  };
  std::vector<std::unique_ptr<Slot>> slots_;
  std::function<std::unique_ptr<Slot>()> make_;
};

}  // namespace nestedsmoother
