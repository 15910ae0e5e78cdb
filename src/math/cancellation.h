// Lets a kernel that runs for seconds notice that its job was cancelled.
#pragma once

#include <atomic>
#include <exception>

namespace nestedsmoother {

struct Cancelled : std::exception {};

// While it lives, the kernels on this thread watch the flag.
class CancellationScope {
 public:
  explicit CancellationScope(const std::atomic<bool>& cancelled);
  CancellationScope(const CancellationScope&) = delete;
  CancellationScope& operator=(const CancellationScope&) = delete;
  ~CancellationScope();

 private:
  const std::atomic<bool>* outer_;
};

// Kernels call this only for matrices with more columns than kPolledColumns: smaller ones are done
// in milliseconds.
constexpr int kPolledColumns = 256;
void stop_if_thread_cancelled();

}  // namespace nestedsmoother
