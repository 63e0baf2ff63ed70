#pragma once

#include <cmath>
#include <cstdint>

namespace spu {

/// The pulse-density gate: a 32-bit accumulator that passes a chip each time it overflows.
class Gate {
 public:
  explicit Gate(double level) : increment_(static_cast<uint64_t>(std::llround(level * 0x1p32))) {}

  /// Chips may be counted from before the capture, with negative numbers.
  bool Passes(int64_t chip) const {
    return static_cast<uint32_t>(static_cast<uint64_t>(chip) * increment_) + increment_ >=
           uint64_t{1} << 32;
  }

 private:
  uint64_t increment_;
};

}  // namespace spu
