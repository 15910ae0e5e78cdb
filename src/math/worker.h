// How the filters ask for parallel loops without knowing about threads.
#pragma once

#include <atomic>
#include <exception>
#include <vector>

namespace nestedsmoother {

struct Cancelled : std::exception {};

class Worker;

class Crew {
 public:
  using Task = void (*)(const void* closure, int index, const Worker& worker);
  virtual ~Crew() = default;
  virtual int size() const = 0;
  virtual void run(int count, Task task, const void* closure) = 0;
};

class Worker {
 public:
  // Without a crew, loops run on the calling thread.
  Worker(int id, const std::atomic<bool>& cancelled, Crew* crew = nullptr)
      : id_(id), cancelled_(&cancelled), crew_(crew) {}

  int id() const { return id_; }
  void stop_if_cancelled() const {
    if (cancelled_->load(std::memory_order_relaxed)) throw Cancelled();
  }

  // Calls body(index, worker). A loop too short for the crew passes the crew on to inner loops.
  template <typename Body>
  void for_each(int count, const Body& body) const {
    if (crew_ == nullptr || count < crew_->size()) {
      for (int index = 0; index < count; ++index) body(index, *this);
      return;
    }
    const Crew::Task task = [](const void* closure, int index, const Worker& worker) {
      (*static_cast<const Body*>(closure))(index, worker);
    };
    crew_->run(count, task, &body);
  }

 private:
  int id_;
  const std::atomic<bool>* cancelled_;
  Crew* crew_;
};

// Scratch space that lives as long as a run, so that inner loops allocate nothing.
template <typename Scratch>
class PerWorker {
 public:
  template <typename... Arguments>
  explicit PerWorker(int workers, const Arguments&... arguments) {
    slots_.reserve(workers);
    for (int i = 0; i < workers; ++i) slots_.push_back(Slot{Scratch(arguments...)});
  }
  Scratch& operator[](const Worker& worker) { return slots_[worker.id()].scratch; }

 private:
  struct alignas(64) Slot {
    Scratch scratch;
  };
  std::vector<Slot> slots_;
};

}  // namespace nestedsmoother
