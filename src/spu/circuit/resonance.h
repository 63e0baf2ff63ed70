#pragma once

#include "spu/board/device.h"

namespace spu {

struct Resonance {
  double hz = 0;
  double q = 0;
};

/// Of a cell with its couplers off: 1 / (2π √(LC)) and R √(C/L), for its effective L and R. Where
/// its coil, its bank or that one's switches have resistance, they are those of the pair of poles
/// that it rings with.
Resonance ResonanceOf(const Device& device, int cell, int bank);

}  // namespace spu
