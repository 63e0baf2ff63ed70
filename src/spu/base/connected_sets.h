#pragma once

#include <algorithm>
#include <numeric>
#include <utility>
#include <vector>

namespace spu {

/// The sets of 0 to count - 1 that `links` join, each rising, in the order of their first members.
inline std::vector<std::vector<int>> ConnectedSets(int count,
                                                   const std::vector<std::pair<int, int>>& links) {
  std::vector<int> first(count);
  std::iota(first.begin(), first.end(), 0);
  for (const auto& link : links) {
    const int kept = std::min(first[link.first], first[link.second]);
    const int merged = std::max(first[link.first], first[link.second]);
    if (kept != merged) std::replace(first.begin(), first.end(), merged, kept);
  }
  std::vector<std::vector<int>> sets(count);
  for (int member = 0; member < count; ++member) sets[first[member]].push_back(member);
  std::erase_if(sets, [](const std::vector<int>& set) { return set.empty(); });
  return sets;
}

}  // namespace spu
