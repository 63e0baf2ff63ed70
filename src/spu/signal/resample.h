#pragma once

#include "spu/linalg/matrix.h"

namespace spu {

/// How many values Resampled needs on each side of a position.
constexpr int kInterpolationReach = 24;

/// The band-limited signal through `values`, at `count` evenly spaced positions. Position 0 is the
/// first value. A windowed sinc keeps it right to 1e-5 below 84% of half the values' rate.
Vector Resampled(const Vector& values, double first, double spacing, Index count);

/// The same at `factor` positions from each value on to the next, and far quicker. The first is
/// kInterpolationReach - 1, and the last lies just short of that far from the end.
Vector Upsampled(const Vector& values, int factor);

}  // namespace spu
