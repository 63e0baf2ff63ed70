#pragma once

#include <algorithm>
#include <numeric>
#include <vector>

namespace spu {

/// 0 to count - 1.
inline std::vector<int> Indices(int count) {
  std::vector<int> all(count);
  std::iota(all.begin(), all.end(), 0);
  return all;
}

/// The position of `value` in `list`, or -1.
template <typename T>
int PositionOf(const std::vector<T>& list, const T& value) {
  const auto found = std::find(list.begin(), list.end(), value);
  return found == list.end() ? -1 : static_cast<int>(found - list.begin());
}

}  // namespace spu
