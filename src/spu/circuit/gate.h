#pragma once

#include <cmath>
#include <cstdint>

namespace spu {

/// The pulse-density gate: a 32-bit accumulator that passes a chip each time it overflows.
class Gate {
 public:
  explicit Gate(double level) : increment_(static_cast<uint64_t>(std::llround(level * 0x1p32))) {}

  uint64_t Increment() const { return increment_; }

  /// Chips may be counted from before the capture, with negative numbers.
  bool Passes(int64_t chip) const {
    return static_cast<uint32_t>(static_cast<uint64_t>(chip) * increment_) + increment_ >=
           uint64_t{1} << 32;
  }

  /// The chips after which the pattern of a level repeats, or 0 if that takes over a thousand.
  static int PeriodOf(double level) {
    constexpr int kLongest = 1024;
    // A level that was written with seven digits still counts as its fraction.
    constexpr double kSameLevel = 1e-7;
    for (int period = 1; period <= kLongest; ++period) {
      if (std::abs(std::remainder(period * level, 1)) < period * kSameLevel) return period;
    }
    return 0;
  }

 private:
  uint64_t increment_;
};

}  // namespace spu
