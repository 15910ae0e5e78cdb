// Threads for a run. They come from RcppParallel once, and then wait for loops by spinning: a row
// can take less time than starting a parallel loop would.
#pragma once

#include <atomic>
#include <functional>

#include "math/worker.h"

namespace nestedsmoother {

// Runs the job with up to `threads` threads, and rethrows the first exception that any of them met.
void run_with_team(int threads, const std::atomic<bool>& cancelled,
                   const std::function<void(const Worker&)>& job);

}  // namespace nestedsmoother
