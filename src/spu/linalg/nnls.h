#pragma once

#include "spu/linalg/matrix.h"

namespace spu {

/// The x ≥ 0 that minimizes ‖A x − b‖, by Lawson and Hanson's active set. At most as many entries
/// are positive as A has rows. `start` may be a nearby solution, or shorter than x, or empty.
Vector NonNegativeLeastSquares(const Matrix& a, const Vector& b, const Vector& start = {});

}  // namespace spu
