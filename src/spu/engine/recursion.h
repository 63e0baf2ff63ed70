#pragma once

#include "spu/base/random.h"
#include "spu/engine/path_sink.h"
#include "spu/linalg/matrix.h"

namespace spu {

/// The exact engine for any size and any memory, in double precision: x' = transition · x + w, with
/// Cov w = noise. Sample 0 is `start`. The result does not depend on the number of threads.
void RunRecursion(const Matrix& transition, const Matrix& noise, const Vector& start,
                  int64_t samples, const StreamKey& key, int threads, const PathSink& sink);

/// A draw from N(0, covariance), independent of the recursion's under the same key.
Vector DrawStart(const Matrix& covariance, const StreamKey& key);

}  // namespace spu
