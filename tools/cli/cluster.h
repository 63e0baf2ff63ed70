#pragma once

#include "spu/lab/sweep.h"

namespace spu::cli {

/// Where `spu sweep` sends its boards. Empty for threads; spu-mpi sets it to the ranks.
Scheduler& ClusterScheduler();

}  // namespace spu::cli
