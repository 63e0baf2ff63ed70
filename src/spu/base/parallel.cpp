#include "spu/base/parallel.h"

#include <sched.h>

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <thread>
#include <vector>

#include "spu/base/interrupt.h"
#include "spu/base/limits.h"

namespace spu {
namespace {

/// Hands indices to threads in rising order, and stops handing them out at the first failure.
void Distribute(int64_t count, int threads, const PipelineStep& work) {
  std::atomic<int64_t> next = 0;
  std::mutex mutex;
  std::exception_ptr failure;
  int64_t failed_at = count;
  const auto serve = [&](int slot) {
    for (int64_t i = next++; i < count; i = next++) {
      try {
        work(i, slot);
      } catch (...) {
        next = count;
        const std::lock_guard lock(mutex);
        if (i < failed_at) {
          failed_at = i;
          failure = std::current_exception();
        }
      }
    }
  };
  {
    std::vector<std::jthread> others;
    const int64_t used = std::min<int64_t>(ResolveThreads(threads), count);
    for (int slot = 1; slot < used; ++slot) others.emplace_back(serve, slot);
    serve(0);
  }
  if (failure) std::rethrow_exception(failure);
}

}  // namespace

int ResolveThreads(int threads) {
  if (threads > 0) return std::min(threads, limits::kThreads);
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof allowed, &allowed) == 0) return CPU_COUNT(&allowed);
  return std::max(1, static_cast<int>(std::thread::hardware_concurrency()));
}

void ParallelFor(int64_t count, int threads, const std::function<void(int64_t)>& work) {
  Distribute(count, threads, [&](int64_t i, int) {
    CheckInterrupt();
    work(i);
  });
}

void OrderedPipeline(int64_t count, int threads, const PipelineStep& produce,
                     const PipelineStep& consume) {
  std::mutex mutex;
  std::condition_variable changed;
  int64_t turn = 0;
  bool failed = false;
  const auto announce = [&](const auto& change) {
    const std::lock_guard lock(mutex);
    change();
    changed.notify_all();
  };
  Distribute(count, threads, [&](int64_t i, int slot) {
    try {
      CheckInterrupt();
      produce(i, slot);
      {
        std::unique_lock lock(mutex);
        changed.wait(lock, [&] { return turn == i || failed; });
        if (failed) return;
      }
      consume(i, slot);
      announce([&] { ++turn; });
    } catch (...) {
      announce([&] { failed = true; });
      throw;
    }
  });
}

}  // namespace spu
