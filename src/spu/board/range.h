#pragma once

#include <string>

#include "spu/base/error.h"

namespace spu {

/// The values that a field may take, ends included.
struct Range {
  double low;
  double high;
  bool or_zero = false;

  constexpr Range OrZero() const { return {low, high, true}; }
  bool Holds(double value) const {
    return (value >= low && value <= high) || (or_zero && value == 0);
  }
  void Check(double value, const std::string& field) const {
    if (Holds(value)) return;
    Refuse("{}: found {:.15g}, expected {}a value from {:.15g} to {:.15g}", field, value,
           or_zero ? "0 or " : "", low, high);
  }
};

constexpr Range kSampleRate{1e-6, 1e15};

}  // namespace spu
