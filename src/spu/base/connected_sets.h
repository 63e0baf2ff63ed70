#pragma once

#include <algorithm>
#include <numeric>
#include <utility>
#include <vector>

namespace spu {

/// The numbers 0 to count - 1, in sets that can be joined.
class DisjointSets {
 public:
  explicit DisjointSets(int count) : earlier_(count) {
    std::iota(earlier_.begin(), earlier_.end(), 0);
  }

  /// The least member of the set that holds this one.
  int First(int member) {
    while (earlier_[member] != member) {
      earlier_[member] = earlier_[earlier_[member]];
      member = earlier_[member];
    }
    return member;
  }

  /// Returns false if the two were in one set already.
  bool Join(int one, int other) {
    const int a = First(one), b = First(other);
    earlier_[std::max(a, b)] = std::min(a, b);
    return a != b;
  }

 private:
  std::vector<int> earlier_;
};

/// The sets of 0 to count - 1 that `links` join, each rising, in the order of their first members.
inline std::vector<std::vector<int>> ConnectedSets(int count,
                                                   const std::vector<std::pair<int, int>>& links) {
  DisjointSets joined(count);
  for (const auto& link : links) joined.Join(link.first, link.second);
  std::vector<std::vector<int>> sets(count);
  for (int member = 0; member < count; ++member) sets[joined.First(member)].push_back(member);
  std::erase_if(sets, [](const std::vector<int>& set) { return set.empty(); });
  return sets;
}

}  // namespace spu
