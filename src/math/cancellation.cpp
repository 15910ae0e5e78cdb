#include "math/cancellation.h"

namespace nestedsmoother {
namespace {

thread_local const std::atomic<bool>* watched = nullptr;

}  // namespace

CancellationScope::CancellationScope(const std::atomic<bool>& cancelled) : outer_(watched) {
  watched = &cancelled;
}

CancellationScope::~CancellationScope() { watched = outer_; }

void stop_if_thread_cancelled() {
  if (watched != nullptr && watched->load(std::memory_order_relaxed)) throw Cancelled();
}

}  // namespace nestedsmoother
