#pragma once

#include <string>

#include "spu/board/setting.h"

namespace spu {

/// `.subckt spu`, with a pin for each cell, and the subcircuits that it needs.
std::string SubcircuitNetlist(const Device& device, const Setting& setting);

/// A deck for `ngspice -b`: the board, noise sources, a transient, and each cell's rms voltage.
/// For a circuit, it is the user's netlist with the circuit's values in place.
std::string DeckNetlist(const Device& device, const Setting& setting);

}  // namespace spu
