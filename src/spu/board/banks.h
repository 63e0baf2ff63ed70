#pragma once

#include <algorithm>

#include "spu/board/device.h"

namespace spu {

/// The most positions that any of a device's banks has.
inline int BankCount(const Device& device) {
  size_t banks = 0;
  for (const Cell& cell : device.cells) banks = std::max(banks, cell.capacitance_f.size());
  return static_cast<int>(banks);
}

/// The position that a bank really takes when its switch 1 or 2 is stuck.
inline int StuckBank(int asked, int which_switch, bool closed) {
  return closed ? asked | which_switch : asked & ~which_switch;
}

}  // namespace spu
