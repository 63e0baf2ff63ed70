#pragma once

#include <cstdint>
#include <functional>

#include "spu/linalg/matrix.h"

namespace spu {

/// Takes consecutive states, one to a column, the first of them sample number `first`.
using PathSink = std::function<void(const Eigen::Ref<const Matrix>& states, int64_t first)>;

}  // namespace spu
