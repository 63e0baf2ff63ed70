#pragma once

#include <span>

#include "spu/base/random.h"

namespace spu {

/// Standard normals that depend only on the key and the page. A longer span starts with the same.
/// Pages ahead of a capture's start have negative numbers.
void FillNormals(const StreamKey& key, int64_t page, std::span<double> out);

}  // namespace spu
