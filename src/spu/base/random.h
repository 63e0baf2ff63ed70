#pragma once

#include <array>
#include <cstdint>
#include <utility>
#include <vector>

namespace spu {

/// What a stream is for. Streams of different purposes are independent under one seed.
enum class Purpose : uint64_t {
  kUser,
  kScatter,
  kNativeNoise,
  kSpiceNoise,
  kReadout,
  kPlan,
  kCompiler,
  kDenseNoise,
  kChips,
  kFlaws,
  kPickup,
};

/// Names one of many independent streams of random numbers.
struct StreamKey {
  uint64_t seed = 0;
  Purpose purpose = Purpose::kUser;
  uint64_t capture = 0;

  /// 256 bits that depend only on this key and the counter (Philox 4x64-10).
  std::array<uint64_t, 4> Bits(uint64_t block, uint64_t position) const;
};

/// A sequential stream that is the same with every standard library.
class Random {
 public:
  explicit Random(StreamKey key, uint64_t block = 0) : key_(key), block_(block) {}
  explicit Random(uint64_t seed) : key_{seed} {}

  uint64_t Bits();
  /// In the open interval.
  double Uniform(double low = 0, double high = 1);
  double Normal();
  /// From 0 to count - 1.
  int Below(int count);
  /// 0 to count - 1 in random order.
  std::vector<int> Permutation(int count);

 private:
  StreamKey key_;
  uint64_t block_ = 0;
  uint64_t position_ = 0;
  std::array<uint64_t, 4> bits_{};
};

}  // namespace spu
