#pragma once

#include <cstdint>
#include <functional>

namespace spu {

/// `threads` if it is positive, else the number of cores that this process may use.
int ResolveThreads(int threads);

/// Calls work(i) for each i below `count`, on up to `threads` threads (0: all cores).
/// If calls throw, the exception of the lowest i is rethrown.
void ParallelFor(int64_t count, int threads, const std::function<void(int64_t)>& work);

/// A step of a pipeline. `slot` is below ResolveThreads(threads), and names the calling thread.
using PipelineStep = std::function<void(int64_t index, int slot)>;

/// Calls produce(i, slot) in parallel, then consume(i, slot) one at a time in the order of i.
void OrderedPipeline(int64_t count, int threads, const PipelineStep& produce,
                     const PipelineStep& consume);

}  // namespace spu
