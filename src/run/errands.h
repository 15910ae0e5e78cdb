// Lets a job have something done on the thread that started it, which is the only one that may call
// R.
#pragma once

#include <chrono>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>

#include "math/cancellation.h"

namespace nestedsmoother {

class Errands {
 public:
  // For the job. Waits until it is done, and throws Cancelled if it never will be.
  void ask(const std::function<void()>& errand) {
    if (std::this_thread::get_id() == home_) return errand();
    std::unique_lock<std::mutex> lock(mutex_);
    waiting_ = &errand;
    changed_.notify_all();
    changed_.wait(lock, [&] { return waiting_ == nullptr || !is_open_; });
    if (waiting_ != nullptr) throw Cancelled();
  }

  // For the other thread. Does an errand if one comes soon, and returns whether more may come.
  bool serve() {
    std::unique_lock<std::mutex> lock(mutex_);
    changed_.wait_for(lock, std::chrono::milliseconds(50),
                      [&] { return waiting_ != nullptr || !is_open_; });
    if (waiting_ != nullptr) {
      (*waiting_)();
      waiting_ = nullptr;
      changed_.notify_all();
    }
    return is_open_;
  }

  // Either side closes: the job as it ends, or the other as it gives up.
  void set_open(bool is_open) {
    const std::lock_guard<std::mutex> lock(mutex_);
    is_open_ = is_open;
    if (is_open) waiting_ = nullptr;
    changed_.notify_all();
  }

 private:
  std::thread::id home_ = std::this_thread::get_id();
  std::mutex mutex_;
  std::condition_variable changed_;
  const std::function<void()>* waiting_ = nullptr;
  bool is_open_ = false;
};

}  // namespace nestedsmoother
