#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <span>

#include "spu/base/error.h"

namespace spu {

/// The sum of the absolute values. It is at least the largest one, and is not finite if any value
/// is not. So it screens a block for wild values, several times faster than a look at each.
template <typename Value>
Value SumOfSizes(std::span<const Value> values) {
  return Eigen::Map<const Eigen::ArrayX<Value>>(values.data(), std::ssize(values)).abs().sum();
}

/// Throws InputError, with its place, for a value of these rows that is not finite.
template <typename Value>
void RequireFinite(std::span<const Value> values, int columns, int64_t first_row) {
  if constexpr (std::is_floating_point_v<Value>) {
    if (std::isfinite(SumOfSizes(values))) return;
    const auto at =
        std::find_if(values.begin(), values.end(), [](Value v) { return !std::isfinite(v); }) -
        values.begin();
    if (at == std::ssize(values)) return;  // Only their sum overflowed.
    Refuse("row {}, column {} (counted from 0): {} is not a finite number",
           first_row + at / columns, at % columns, values[at]);
  }
}

}  // namespace spu
